// Last night, or any earlier night or day. In the morning it comes first, unless an alarm is in force.

import { call, stopwatch } from "./api.js";
import { drawPast } from "./chart.js";
import { $, html, show, svg } from "./dom.js";
import { sentence, timeOfDay } from "./format.js";
import { recall, remember } from "./memory.js";

const FETCH_EVERY = 600; // seconds
const MOST_ROWS_AT_FIRST = 2; // so that the glucose of now stays in sight under it
const MOST_DOSES_LISTED = 12; // a pump gives hundreds
const SPANS = { night: "Night", day: "Whole day" };

const title = html("h2");
const done = html("button", { type: "button", class: "quiet", onclick: putAway }, "Done");
const summary = html("p", { id: "night-summary", role: "status" });
const picture = svg("svg", { id: "night-chart", role: "img", "aria-label": "Glucose, with alarms and unwatched time" });
const legend = html("p", { class: "legend" });
const list = html("ol", { id: "night-events" });
const step = (label, text, days) => html("button", { type: "button", "aria-label": label, onclick: () => choose(span, moved(shown.date, days)) }, text);
const [earlier, later] = [step("Earlier", "‹", -1), step("Later", "›", 1)];
const picker = html("input", { type: "date", "aria-label": "Date", onchange: () => picker.value && choose(span, picker.value) });
const spans = html("div", { class: "row tight" });
const controls = html("div", { class: "row spread controls" }, html("div", { class: "row tight dates" }, earlier, picker, later), spans);
const more = html("button", { type: "button", class: "more", onclick: () => card.classList.add("open") });
const card = html("section", { id: "last-night", class: "card", hidden: "" }, html("div", { class: "row spread" }, title, done), controls, summary, picture, legend, list, more);

let state = null;
let shown = null; // the service's answer
let [span, date] = ["night", null]; // no date is the latest
let isMorning = false;
let [asked, sinceAsked] = [null, null];

const moved = (day, days) => new Date(Date.parse(day) + days * 86400e3).toISOString().slice(0, 10);
const named = (day) => new Date(day).toLocaleDateString("en-GB", { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" });

// It is async so that no fault in it can stop the page from showing an alarm.
export async function showLastNight(view) {
  state = view.state;
  const isOld = Boolean(sinceAsked) && sinceAsked() > FETCH_EVERY;
  if (isOld) [span, date] = ["night", null]; // or the next morning would show whichever day was left open
  // While the night goes on, an alarm or an answer changes it.
  const key = [span, date, Boolean(state.reading), state.unit, state.alert?.name, state.alert?.state].join();
  const isSeen = !document.hidden && !document.body.classList.contains("night");
  if (isSeen && !view.isGone && (key !== asked || isOld)) load(key);
  place();
}

async function load(key) {
  [asked, sinceAsked] = [key, stopwatch()];
  const answer = await call("GET", date ? `${span}?date=${date}` : span, undefined, 60).catch((error) => error);
  if (key !== asked) return;
  if (answer instanceof Error) return showFailure(answer);
  shown = answer;
  if (span === "night" && !date) isMorning = answer.is_morning && !answer.is_before_first_reading && answer.date;
  card.hidden = !answer.first_date;
  place();
  drawLastNight();
}

function choose(newSpan, newDate) {
  [span, date] = [newSpan, newSpan === "night" && newDate === shown?.latest_date && span === "night" ? null : newDate];
  show(summary, "Loading…");
  showLastNight({ state });
}

function putAway() {
  remember("night seen", isMorning);
  place();
}

function place() {
  const isFirst = Boolean(isMorning) && recall("night seen") !== isMorning && !state.alert;
  done.hidden = !isFirst;
  if (card.isConnected && card.classList.contains("first") === isFirst) return;
  card.classList.toggle("first", isFirst);
  card.classList.remove("open");
  if (isFirst) $("now").before(card);
  else $("equipment").before(card);
  drawLastNight();
}

// What was shown before must not pass for the answer.
function showFailure(error) {
  card.hidden = !state.reading;
  show(title, date ? named(date) : "Last night");
  summary.className = "refused";
  show(summary, `Not available: ${error.message}.`);
  for (const part of [picture, legend, list]) part.toggleAttribute("hidden", true);
  controls.hidden = !shown;
  if (shown) shown = { ...shown, hasFailed: true };
}

export function drawLastNight() {
  if (!shown || shown.hasFailed || card.hidden) return;
  const isBlank = shown.is_before_first_reading && !shown.alarms.length && !shown.entries.length;
  show(title, heading());
  summary.className = isBlank ? "muted" : shown.unwatched.length ? "refused" : "";
  const unsaved = state.problems.disk && " The disk is failing, so this may not be everything.";
  show(summary, isBlank ? "This was before the first reading." : shown.summary, unsaved);
  for (const part of [picture, legend, list]) part.toggleAttribute("hidden", isBlank);
  showControls();
  if (isBlank) return;
  const key = (name, label) => html("span", {}, html("i", { class: name }), label);
  show(legend, shown.alarms.length > 0 && key("alarm", "alarm"), shown.unwatched.length > 0 && key("unwatched", "not watched"), html("span", {}, "Tap the chart for a value."));
  showEvents();
  const values = { readings: shown.readings, others: shown.other_readings, entries: shown.entries };
  drawPast(picture, { ...state, thresholds: shown.thresholds }, [shown.start, shown.end], values, drawStretches);
}

function heading() {
  const isLatest = shown.date === shown.latest_date;
  if (span === "day") return shown.is_over ? named(shown.date) : "Today so far";
  const name = !shown.is_over ? "Tonight so far" : isLatest ? "Last night" : `The night to ${named(shown.date)}`;
  return `${name}, ${timeOfDay(state, shown.start)} to ${timeOfDay(state, shown.end)}`;
}

function showControls() {
  controls.hidden = false;
  Object.assign(picker, { min: shown.first_date, max: shown.latest_date, value: shown.date });
  [earlier.disabled, later.disabled] = [shown.date <= shown.first_date, shown.date >= shown.latest_date];
  const choice = ([name, label]) =>
    html("button", { type: "button", class: "quiet", "aria-pressed": name === span, onclick: () => choose(name, shown.date === shown.latest_date ? null : shown.date) }, label);
  show(spans, ...Object.entries(SPANS).map(choice));
}

function drawStretches({ x, add, top, bottom }) {
  const across = (start, end) => {
    const [left, right] = [x(Math.max(start, shown.start)), x(Math.min(end ?? state.now, shown.end))];
    return { x: left, width: Math.max(right - left, 3) };
  };
  for (const { start, end } of shown.unwatched) add("rect", { class: "unwatched", ...across(start, end), y: top, height: bottom - top });
  for (const { alarm, start, end } of shown.alarms) add("rect", { class: `alarm ${alarm}`, ...across(start, end), y: bottom, height: 5 });
}

function showEvents() {
  const at = (time) => html("time", {}, timeOfDay(state, time));
  const until = (end) => (end === null ? "still going on" : `until ${timeOfDay(state, end)}`);
  const row = (time, name, ...content) => ({ time, node: html("li", { class: name }, at(time), html("div", {}, ...content)) });
  const open = new Set([...list.querySelectorAll("details[open]")].map(({ dataset }) => dataset.start));
  const alarm = ({ alarm: name, title: level, start, end, text, events }) => {
    const began = start < shown.start - 6 * 3600 ? ", since an earlier day" : "";
    const steps = html("ol", {}, ...events.map((event) => html("li", { class: event.what }, at(event.time), html("div", {}, event.text))));
    const brief = html("summary", {}, html("b", {}, level), `${began}, ${until(end)}`, html("small", {}, text));
    return row(start, name, html("details", { "data-start": start, ...(open.has(String(start)) && { open: "" }) }, brief, steps));
  };
  const rows = [
    ...shown.alarms.map(alarm),
    ...shown.unwatched.map(({ start, end, text }) => row(start, "unwatched", html("b", {}, "Not watched"), `, ${until(end)}`, html("small", {}, `${text}.`))),
    ...[...listed(shown.entries), ...shown.set_aside].map(({ time, text }) => row(time, "entry", sentence(text))),
  ];
  show(list, ...rows.sort((a, b) => a.time - b.time).map(({ node }) => node));
  list.classList.toggle("long", rows.length > MOST_ROWS_AT_FIRST);
  show(more, rows.length > MOST_ROWS_AT_FIRST ? "What happened, in order" : "Other nights and days");
}

function listed(entries) {
  const doses = entries.filter(({ kind }) => kind === "bolus");
  if (doses.length <= MOST_DOSES_LISTED) return entries;
  const units = doses.reduce((sum, { value }) => sum + value, 0).toFixed(1);
  const text = `${units} U rapid insulin, in ${doses.length} doses until ${timeOfDay(state, doses.at(-1).time)}`;
  return [{ time: doses[0].time, text }, ...entries.filter(({ kind }) => kind !== "bolus")];
}
