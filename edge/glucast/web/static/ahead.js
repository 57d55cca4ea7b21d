// What lies ahead, in figures. The service says in `shown` which may appear, and words every chance.

import { $, figure, html, show } from "./dom.js";
import { glucose } from "./format.js";

const SENSOR_LOW = 39;

// Food and the default sensitivity stand outside both paths: they hold with no path, and on the night screen.
const food = html("p", { id: "food", class: "remark" });
const sensitivity = html("p", { id: "sensitivity", class: "remark" });
const untreatedNotes = html("p", { id: "untreated-notes", class: "notes" });
const usualNotes = html("p", { id: "usual-notes", class: "notes" });
$("untreated").before(food);
$("untreated").after(sensitivity);
$("untreated").append(untreatedNotes);
$("ahead").after(usualNotes);

export function showAhead({ state, isCurrent, isGone }) {
  const shown = isCurrent && !isGone ? state.shown : {};
  const pathValue = (mgdl) =>
    html("span", { class: mgdl < state.thresholds.low ? "low" : "" }, mgdl <= SENSOR_LOW ? "LO" : glucose(state, mgdl));
  $("untreated").hidden = !shown.untreated;
  if (shown.untreated) {
    show($("untreated-title"), shown.untreated);
    const figures = [30, 60].map((minutes) => figure(`In ${minutes} min`, pathValue(state[`untreated_${minutes}`])));
    show($("untreated-figures"), ...figures);
  }
  show($("ahead"), ...(shown.forecast ? usualFigures(state) : []));
  const notes = (shown.notes ?? []).join(" ");
  say(untreatedNotes, shown.untreated && notes);
  say(usualNotes, shown.forecast && notes);
  say(food, !isGone && state.shown.food);
  say(sensitivity, !isGone && state.shown.sensitivity);
  show($("no-forecast"), shown.no_forecast);

  const fact = (label, value, note) => html("li", {}, html("span", {}, label, note && html("small", {}, note)), html("b", {}, value));
  const usually = shown.usual_p_low_7h ? `usually ${shown.usual_p_low_7h}` : "too few nights yet to say what is usual";
  const insulin = !isGone && state.insulin_on_board;
  show(
    $("facts"),
    shown.p_low && fact("Chance of a low", shown.p_low, "within 45 min"),
    shown.p_low_7h && fact("A lasting low tonight", shown.p_low_7h, `in the next 7 hours; ${usually}`),
    typeof insulin === "number" && fact("Insulin on board", `${insulin.toFixed(1)} U`, "from logged rapid insulin"),
  );
}

function say(node, text) {
  node.hidden = !text;
  show(node, text);
}

function usualFigures(state) {
  const { forecast } = state;
  const at = (minutes) => ["glucose", "low", "high"].map((key) => forecast[key][forecast.minutes.indexOf(minutes)]);
  const horizons = [["In 30 min", at(30)], ["In 60 min", at(60)], ["In 2 h", [state.forecast_120, state.low_120, state.high_120]]];
  return horizons
    .filter(([, [middle]]) => middle !== null)
    .map(([label, values]) => {
      const [middle, low, high] = values.map((mgdl) => glucose(state, mgdl));
      return figure(label, middle, `${low} to ${high}`);
    });
}
