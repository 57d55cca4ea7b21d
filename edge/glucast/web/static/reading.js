// The large number, and the lines under it.

import { $, show } from "./dom.js";
import { LOWS, ago, duration, glucose, level } from "./format.js";

const ANGLES = { "rising fast": -90, rising: -45, steady: 0, falling: 45, "falling fast": 90 };

export function showReading(view) {
  const { state, isGone } = view;
  const { number, colour = "none", direction, line, isOld, change, aside } = headline(view);
  const alarm = !isGone && state.alert?.title;
  document.body.dataset.level = colour;
  document.title = [number ? `${number}${isOld ? " (old)" : ""}` : !alarm && "No data", alarm, state.person, "Glucast"].filter(Boolean).join(" · ");
  show($("glucose"), number ?? "– –");
  $("arrow").toggleAttribute("hidden", !direction);
  $("arrow").style.transform = `rotate(${ANGLES[direction] ?? 0}deg)`;
  $("age").classList.toggle("old", Boolean(isOld));
  show($("age"), line.filter(Boolean).join(" · "));
  show($("change"), change);
  show($("sensor-value"), aside);
}

// Whatever an alarm rests on comes first, however old or odd. Only a current reading gets an arrow, or is green.
function headline({ state, elapsed, age, isCurrent, isGone }) {
  const { reading, alert, unit } = state;
  const number = reading && (reading.beyond_range ?? glucose(state, reading.calibrated));
  const sensor = reading && (reading.beyond_range ?? glucose(state, reading.glucose));
  const basis = alert?.rests_on;
  const isLive = isCurrent && !isGone;
  const colour = alert && (["low", "urgent_low"].includes(alert.sounds_as) ? "low" : "warn");

  if (basis && !(isLive && basis.is_newest_reading)) {
    const old = basis.age === null ? null : basis.age + elapsed;
    const shown = { number: basis.beyond_range ?? glucose(state, basis.glucose), colour };
    const aside = isLive && `The ${basis.is_fingerstick ? "sensor reads" : "other reading is"} ${sensor}.`;
    if (basis.is_fingerstick) return { ...shown, line: [`${unit} by the meter`, old === null ? "age unknown" : ago(old)], aside };
    if (old === null) return { ...shown, isOld: true, line: [unit, "its time is in doubt"], aside };
    return isLive ? { ...shown, line: [unit, ago(old)], aside } : { ...shown, ...notCurrent(unit, old, basis.is_newest_reading && reading) };
  }
  if (!reading) return { line: ["No reading yet"] };
  if (!isLive) {
    if (!isGone && reading.is_late && age !== null) return { number, ...notCurrent(unit, age, reading) };
    const when = age === null ? "age unknown" : ago(age);
    return { isOld: true, line: [`${isCurrent ? "Last reading" : "Stale: was"} ${number}, ${when}`] };
  }
  if (reading.may_be_stuck) return { number, colour: colour ?? "none", line: [unit, "may be stuck", ago(age)] };
  const isLowNear = state.shown.untreated && state.untreated_minutes_to_low <= 60;
  const isSensorLower = LOWS.includes(alert?.name) && reading.glucose < reading.calibrated;
  return {
    number: isSensorLower ? sensor : number,
    colour: colour ?? (isLowNear ? "warn" : level(state, reading.calibrated)),
    direction: reading.direction,
    change: reading.change_text,
    line: [unit, reading.direction, ago(age)],
    aside: sensor !== number && (isSensorLower ? `By the sensor. Calibrated, it is ${number}.` : `Calibrated. The sensor reads ${sensor}.`),
  };
}

function notCurrent(unit, age, reading) {
  const then = [reading?.direction_then, reading?.change_text].filter(Boolean).join(", ");
  return { isOld: true, line: [unit, age < 60 ? "just now" : `${duration(age)} old`, "not current"], change: then && `Back then: ${then}` };
}
