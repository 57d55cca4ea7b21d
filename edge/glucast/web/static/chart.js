import { $, html, show } from "./dom.js";
import { glucose, level, timeOfDay } from "./format.js";
import { plot } from "./plot.js";

const HOUR = 3600;
const LABEL_WIDTH = 64;
// A row for each kind. `width` is the pixels that its longest likely label needs.
const DOSES = [
  { kind: "carbs", unit: "g", width: 50 },
  { kind: "bolus", unit: "U", width: 50 },
  { kind: "basal_dose", unit: "U long", width: 80 },
];
const DOSE_ROW = 20;
const [SENSOR_ENDS, METER_ENDS] = [{ 39: "LO", 401: "HI" }, { 19: "LO", 601: "HI" }];

export function drawChart({ state, now, isCurrent, isGone }, history, hours) {
  const shown = isCurrent && !isGone ? state.shown : {};
  const untreated = shown.untreated ? [...state.untreated, ...state.untreated_later] : [];
  const span = [now - hours * HOUR, now + 1.05 * 60 * (untreated.at(-1)?.minutes ?? 60)];
  const readings = history.readings.filter(([time]) => time >= span[0]);
  const entries = history.entries.filter(({ time }) => time >= span[0]);
  const forecast = shown.forecast ? state.forecast : null;
  const isEmpty = !readings.length && !entries.length && !forecast && !shown.untreated;
  // Before the first reading there is nothing to draw, and no other span to choose.
  $("past").hidden = isEmpty && !state.reading;
  $("chart").toggleAttribute("hidden", isEmpty);
  if (isEmpty) return show($("legend"), `No reading in the last ${hours} hours.`);

  const ahead = [...untreated.map((step) => step.glucose), ...(forecast?.high ?? [])];
  const key = (name, label) => html("span", {}, html("i", { class: name }), label);
  show($("legend"), key("dot", "sensor"), forecast && key("band", "usual forecast, 80 % band"), shown.untreated && key("untreated", "nothing more eaten or dosed"));
  drawPast($("chart"), state, span, { readings, entries, ahead }, (chart) => {
    chart.add("line", { class: "now", x1: chart.x(now), x2: chart.x(now), y1: chart.top, y2: chart.bottom });
    if (forecast) drawForecast(chart, state.reading, forecast);
    if (shown.untreated) drawUntreated(chart, state, untreated);
  });
}

// Readings, fingersticks and doses, over whatever `drawBehind` adds. `ahead` is further glucose that must fit.
export function drawPast(node, state, span, { readings, others = [], entries, ahead = [] }, drawBehind) {
  const point = (ends, note) => ([time, value]) => {
    const amount = ends[value] ?? `${glucose(state, value)} ${state.unit}`;
    return { time, value, text: `${timeOfDay(state, time)} · ${amount}${note}` };
  };
  const tests = entries.filter(({ kind }) => kind === "fingerstick").map(({ time, value }) => [time, value]);
  const points = [...readings.map(point(SENSOR_ENDS, "")), ...others.map(point(SENSOR_ENDS, ", other sensor")), ...tests.map(point(METER_ENDS, ", meter"))];
  const doses = DOSES.filter(({ kind }) => entries.some((entry) => entry.kind === kind));
  const chart = plot(node, state, span, [...points.map(({ value }) => value), ...ahead], DOSE_ROW * doses.length);
  if (!chart) return;
  const { x, y, add } = chart;

  labelHours(chart, state, span);
  drawBehind(chart);
  const radius = Math.min(3.2, Math.max(1.3, 0.36 * (x(span[0] + 300) - x(span[0]))));
  for (const [name, some] of [["reading other", others], ["reading", readings]]) {
    for (const [time, value] of some) add("circle", { class: `${name} ${level(state, value)}`, cx: x(time), cy: y(value), r: radius });
  }
  for (const [time, value] of tests) {
    add("path", { class: `fingerstick ${level(state, value)}`, d: `M${x(time)} ${y(value) - 6}l5 6-5 6-5-6z` });
  }
  doses.forEach((dose, row) => drawDoses(chart, entries, dose, DOSE_ROW * (row + 1)));
  chart.tellOnTap(points.sort((a, b) => a.time - b.time));
}

// Each dose has its own tick. Those too close for a label each share one, which gives their sum.
function drawDoses({ x, add, width: chartWidth }, entries, { kind, unit, width }, y) {
  const labels = [];
  for (const { time, value } of entries.filter((entry) => entry.kind === kind).sort((a, b) => a.time - b.time)) {
    add("line", { class: "dose-time", x1: x(time), x2: x(time), y1: y - 4, y2: y });
    const place = Math.min(Math.max(x(time), width / 2), chartWidth - width / 2);
    if (labels.length && place - labels.at(-1).place < width) labels.at(-1).sum += value;
    else labels.push({ place, sum: value });
  }
  for (const { place, sum } of labels) {
    add("text", { class: "dose", x: place, y: y - 7, "text-anchor": "middle" }, `${Number(sum.toFixed(sum < 1 ? 2 : 1))} ${unit}`);
  }
}

function drawForecast(chart, reading, forecast) {
  const times = [0, ...forecast.minutes].map((minutes) => reading.time + 60 * minutes);
  const fromNow = (values) => [reading.calibrated, ...values];
  chart.band(times, fromNow(forecast.low), fromNow(forecast.high));
  chart.line(times, fromNow(forecast.glucose), "path");
  chart.add("circle", { class: "calibrated", cx: chart.x(reading.time), cy: chart.y(reading.calibrated), r: 5.5 });
}

// Red only where it is low.
function drawUntreated(chart, { reading, thresholds }, path) {
  const times = [reading.time, ...path.map(({ minutes }) => reading.time + 60 * minutes)];
  const levels = [Math.min(reading.glucose, reading.calibrated), ...path.map((step) => step.glucose)];
  const runs = [];
  for (let index = 1; index < times.length; index += 1) {
    const isLow = Math.min(levels[index - 1], levels[index]) < thresholds.low;
    if (runs.at(-1)?.isLow === isLow) runs.at(-1).last = index;
    else runs.push({ isLow, first: index - 1, last: index });
  }
  for (const { isLow, first, last } of runs) {
    chart.line(times.slice(first, last + 1), levels.slice(first, last + 1), isLow ? "untreated low" : "untreated");
  }
}

// By quarter hours, because not every time zone is a whole number of hours from UTC.
function labelHours(chart, state, [start, end]) {
  const every = [1, 2, 3, 6, 12].find((hours) => chart.x(hours * HOUR) - chart.x(0) >= LABEL_WIDTH) ?? 24;
  for (let time = Math.ceil(start / 900) * 900; time < end; time += 900) {
    const text = timeOfDay(state, time);
    if (text.endsWith(":00") && parseInt(text, 10) % every === 0) chart.label(time, text);
  }
}
