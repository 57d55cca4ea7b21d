import { call, stopwatch } from "./api.js";
import { $, button, html, show } from "./dom.js";
import { LOWS, duration, sentence } from "./format.js";
import { keepSounding } from "./sound.js";

// Seconds without the service before the page sounds, if it held no current reading: a restart is over by then.
const LOST_GRACE = 120;
const HUSH_MINUTES = { urgent_low: 15 };
const USUAL_HUSH_MINUTES = 30;
let hush = null;
let redraw = () => {};
// Seconds after an answer in which the buttons that took its place do nothing: a tired finger taps twice.
const SECOND_TAP = 1;
const REPLY_SECONDS = 20;
let reply = null;
let longerFor = null; // the alarm whose longer snoozes are shown

const minutesText = (minutes) => (minutes < 60 || minutes % 30 ? `${minutes} min` : `${minutes / 60} h`);

export function showAlert(view, onState) {
  redraw = () => showAlert(view, onState);
  const alert = view.isGone ? lostService(view) : fromService(view, onState);
  keepSounding(alert?.isSounding ? alert.sounds_as : null);
  $("alert").hidden = !alert;
  if (!alert) return;
  Object.assign($("alert").dataset, { name: alert.sounds_as, sounding: alert.isSounding });
  show($("alert-title"), alert.title);
  show($("alert-detail"), alert.detail, alert.note && html("small", {}, alert.note));
  show($("alert-actions"), ...alert.actions);
}

// With nobody watching the sensor, the page is the last thing that can wake the person. A low keeps its tune.
function lostService({ state, elapsed, isRefused }) {
  const last = state?.alert;
  const tune = LOWS.includes(last?.sounds_as) ? last.sounds_as : "no_data";
  const isDue = (last && elapsed >= last.silent_for) || elapsed >= (state?.reading?.current_for || LOST_GRACE);
  // A connection that comes and goes does not end the silence, but anything new that came through it does.
  const about = [tune, last?.since].join();
  const minutes = HUSH_MINUTES[tune] ?? USUAL_HUSH_MINUTES;
  const silentFor = hush?.about === about ? 60 * minutes - hush.since() : 0;
  const isSounding = isDue && silentFor <= 0;
  const notes = [last && `The last alarm was: ${last.title}.`, silentFor > 0 && `Sounds again in ${duration(silentFor + 59)}.`];
  const silence = button(() => (hush = { about, since: stopwatch() }), `Silence for ${minutes} min`);
  silence.dataset.about = about;
  silence.className = "large";
  return {
    sounds_as: tune,
    title: "No connection",
    detail: `The Glucast service ${isRefused ? "refuses this page's token" : "does not answer"}. No new reading or alarm will reach this page.`,
    note: notes.filter(Boolean).join(" "),
    isSounding,
    actions: isSounding ? [silence] : [],
  };
}

function fromService({ state, elapsed }, onState) {
  const { alert } = state;
  if (!alert) return null;
  const about = [alert.name, alert.since, alert.state].join();
  const isSounding = alert.state === "sounding";
  const action = (route, body, label) => {
    const answered = (answer) => {
      [reply, longerFor] = [{ text: answer.treated && logged(answer.treated), since: stopwatch() }, null];
      onState(answer);
    };
    const refused = (error) => (reply = { text: `That did not work: ${error.message}.`, since: stopwatch() });
    const node = button(() => call("POST", `alert/${route}`, body).then(answered, refused), label);
    node.dataset.about = about; // so that a button is never kept from one alarm to the next
    node.disabled = !isSounding && reply?.since() < SECOND_TAP;
    return node;
  };
  const said = reply?.since() < REPLY_SECONDS && reply.text;
  const treated = alert.treatment_grams && action("treated", { alert: alert.name }, `Treated: ${alert.treatment_grams} g`);
  if (!isSounding) {
    const by = alert.answered_by ? ` by ${alert.answered_by}` : "";
    const note = `${sentence(alert.state)}${by}. Sounds again in ${duration(alert.silent_for - elapsed + 59)} if it lasts. ${said || ""}`;
    return { ...alert, note, isSounding, actions: [action("resume", {}, "Sound back on"), treated] };
  }
  const [shortest, ...longer] = alert.snooze_minutes.map((minutes, index) =>
    action("snooze", { alert: alert.name, minutes }, `${index ? "" : "Snooze "}${minutesText(minutes)}`),
  );
  shortest.className = "large";
  const more = button(() => {
    longerFor = about;
    redraw();
  }, "Longer…");
  more.dataset.about = about;
  return { ...alert, note: said, isSounding, actions: [shortest, treated, ...(longerFor === about ? longer : [more])] };
}

const logged = ({ text, is_new: isNew }) =>
  isNew ? `Logged ${text}.` : `${sentence(text)} were logged a moment ago, and are not counted twice. Log any more below.`;
