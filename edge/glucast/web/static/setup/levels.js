// The unit and time zone, and the levels of the alarms.

import { html } from "../dom.js";
import { DECIMAL, field, form, hint, save, screen, select, settings, sideBySide, tick, ticks } from "./parts.js";

const LEVELS = { urgent_low: "Urgent low", low: "Low", high: "High" };

export function display(way) {
  const zone = settings.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
  const zones = [...new Set([zone, "UTC", ...(Intl.supportedValuesOf?.("timeZone") ?? [])])].sort();
  const units = { "mg/dL": "mg/dL, such as 110", "mmol/L": "mmol/L, such as 6.1" };
  screen(
    "Unit and time zone",
    form(
      way.label,
      (values) => save("display", values).then(way.next),
      ticks(
        "How your meter shows glucose",
        ...Object.entries(units).map(([unit, label]) => tick(label, "unit", unit, unit === settings.unit, "radio")),
      ),
      select(
        "Time zone",
        "timezone",
        zone,
        zones.map((name) => [name, name.replaceAll("_", " ")]),
      ),
    ),
    way.back,
  );
}

const levelFields = (prefix, values) =>
  sideBySide(
    ...Object.entries(LEVELS).map(([key, label]) =>
      field(label, prefix + key, values[key], { ...DECIMAL, required: "" }),
    ),
  );

export function levels(way) {
  const night = settings.night ?? { ...settings.night_hours, ...settings.levels };
  const hours = { type: "time", required: "" };
  const nightFields = html(
    "fieldset",
    { "aria-label": "Night" },
    sideBySide(field("From", "night.from", night.from, hours), field("Until", "night.until", night.until, hours)),
    levelFields("night.", night),
  );
  const hasNight = tick("Other levels at night", "", "", settings.night);
  const box = hasNight.querySelector("input");
  const showNight = () => (nightFields.hidden = nightFields.disabled = !box.checked);
  showNight();
  box.onchange = () => {
    showNight();
    // A new night starts from the day's levels as they were just typed, not as they were saved.
    const { elements } = box.form;
    if (!settings.night) for (const key of Object.keys(LEVELS)) elements[`night.${key}`].value = elements[key].value;
  };

  const submit = async (values) => {
    const body = { night: box.checked ? {} : null };
    for (const [name, value] of Object.entries(values)) {
      if (name.startsWith("night.")) body.night[name.slice("night.".length)] = value;
      else body[name] = value;
    }
    await save("levels", body);
    way.next();
  };
  const minutes = (label, name, min, max, note) =>
    field(label, name, settings[name], { type: "number", step: "any", min, max, required: "", note });
  screen(
    "Alarm levels",
    hint(`In ${settings.unit}. Use the levels that your care team advises`),
    form(
      way.label,
      submit,
      levelFields("", settings.levels),
      hasNight,
      nightFields,
      minutes("Minutes that a high lasts before it sounds", "high_minutes", 0, 240, "A low never waits."),
      minutes("Minutes without a reading before that sounds", "no_data_minutes", 10, 120),
    ),
    way.back,
  );
}
