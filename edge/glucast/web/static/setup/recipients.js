// Who is woken.

import { html } from "../dom.js";
import { KINDS } from "./kinds.js";
import { back, choice, field, form, good, item, nameField, notice, primary, quiet, removal, save, screen, select, settings, sideBySide, tick, ticks } from "./parts.js";
import { enter, leave } from "./places.js";
import { forgetTest } from "./test.js";

const LOWS = ["low_soon", "low", "urgent_low"]; // mildest first
const DELAYS = [0, 5, 10, 15, 20, 30]; // minutes

const when = (minutes) => (minutes ? `after ${minutes} min unanswered` : "at once");

function summary(recipient) {
  const { type, alarms, delay_minutes: delay, duty, warn_at_night: warnsAtNight } = recipient;
  const titles = settings.alarms.filter(({ name }) => alarms.includes(name)).map(({ title }) => title);
  const which = titles.length === settings.alarms.length ? "Every alarm" : titles.join(", ");
  const sentences = [
    KINDS[type].how(recipient),
    `${which}, ${when(delay)}`,
    duty && `On duty from ${duty.from} to ${duty.until}`,
    !warnsAtNight && alarms.includes("low_soon") && "No “Low soon” at night",
  ];
  return html("small", {}, `${sentences.filter(Boolean).join(". ")}.`);
}

export function recipients(way, said) {
  const hasAny = settings.recipients.length + settings.outputs.length > 0;
  const kinds = () =>
    ["sound", "ntfy", "pushover", "apprise"].map((type) => choice(KINDS[type].label, KINDS[type].note, () => enter(() => edit(type))));
  const more = () => enter(() => screen("Wake someone else", kinds(), back()));
  const gone = "it will get no more alarms";
  screen(
    "Who is woken",
    said,
    settings.wakes_nobody && notice(settings.wakes_nobody),
    settings.nobody_on_duty && notice(settings.nobody_on_duty),
    settings.recipients.map((each) =>
      item(
        each.name,
        summary(each),
        quiet("Change", () => enter(() => edit(each.type, each))),
        removal("recipient", each.name, gone),
      ),
    ),
    settings.outputs.map((name) =>
      item(
        name,
        html("small", {}, "From the config file. Every alarm, at once."),
        name === "webhook" && removal("output", name, gone),
      ),
    ),
    hasAny ? choice("Wake someone else", "Such as a parent, if nobody answers in 5 minutes", more) : kinds(),
    hasAny && (way.isFirstRun ? primary(way.label, way.next) : primary("Test the alarm", () => way.go("test"))),
    way.back,
  );
}

function alarmBoxes(chosen) {
  const boxes = ticks(
    "Alarms",
    ...settings.alarms.map(({ name, title }) => tick(title, "alarms", name, chosen?.includes(name) ?? true)),
  );
  // Whoever gets a low also gets the worse ones.
  boxes.onchange = ({ target }) => {
    const place = LOWS.indexOf(target.value);
    if (place < 0) return;
    for (const name of target.checked ? LOWS.slice(place) : LOWS.slice(0, place)) {
      boxes.querySelector(`[value="${name}"]`).checked = target.checked;
    }
  };
  return boxes;
}

function hourFields(old) {
  const night = settings.night_hours;
  const [duty, time] = [old?.duty ?? night, { type: "time", required: "" }];
  const hours = html(
    "fieldset",
    { "aria-label": "Hours of duty" },
    sideBySide(field("From", "from", duty.from, time), field("Until", "until", duty.until, time)),
    html("small", {}, "At other hours they get only a low or “No data” that nobody else has answered."),
  );
  const hasHours = tick("On duty only at certain hours", "", "", old?.duty);
  hasHours.onchange = () => (hours.hidden = hours.disabled = !hasHours.querySelector("input").checked);
  hasHours.onchange();
  const label = `“Low soon” also at night, from ${night.from} to ${night.until}`;
  return ticks("Hours", tick(label, "warn_at_night", "yes", old?.warn_at_night ?? true), hasHours, hours);
}

function freeName(stem) {
  const taken = settings.recipients.map(({ name }) => name);
  let name = stem;
  for (let number = 2; taken.includes(name); number += 1) name = `${stem} ${number}`;
  return name;
}

// What the form would save.
function entry(type, old, data) {
  const { from, until, warn_at_night: warns, answers_from_anywhere: isFree, ...values } = Object.fromEntries(data);
  return {
    ...values,
    type,
    replaces: old?.name,
    alarms: data.getAll("alarms"),
    duty: { from, until },
    warn_at_night: Boolean(warns),
    answers_from_anywhere: old && Boolean(isFree),
  };
}

function edit(type, old) {
  const kind = KINDS[type];
  const delay = old?.delay_minutes ?? 0;
  const delays = [...new Set([...DELAYS, delay])].sort((a, b) => a - b).map((minutes) => [minutes, when(minutes)]);
  const submit = async (values, data) => {
    await save("recipient", entry(type, old, data));
    if (!old) kind.saved?.();
    if (!old || values.url || values.user || values.token || (values.device ?? "") !== (old.device ?? "")) forgetTest();
    leave(good(`Saved ${values.name}.`));
  };
  screen(
    kind.label,
    form(
      "Save",
      submit,
      nameField(old?.name ?? freeName(kind.name), kind.name === "" && "Whose phone it is. The others see this when they answer."),
      kind.fields(old),
      select("When", "delay_minutes", delay, delays),
      alarmBoxes(old?.alarms),
      hourFields(old),
    ),
    back(),
  );
}
