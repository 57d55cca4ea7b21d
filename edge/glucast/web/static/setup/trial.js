// Before a change of levels or recipients is saved: what it would have done in the last four weeks.

import { $, html } from "../dom.js";
import { longWork, progressBar } from "../long-work.js";
import { hint, notice, primary, quiet, settings } from "./parts.js";

// ms. A trial that has not begun by then must not keep anyone from saving.
const LONGEST_WAIT = 6000;

// Resolves to whether the change is to be saved. Where there is nothing to show, it is, without asking.
export function tryFirst(route, body) {
  const { promise, resolve } = deferred();
  const [asking, progress] = [new AbortController(), progressBar()];
  const outcome = html("div", { id: "trial-outcome" }, progress.node);
  const heading = html("h2", { tabindex: -1 }, "Not saved yet");
  const answer = (isToBeSaved) => {
    asking.abort();
    clearTimeout(timer);
    view.remove();
    $("screen").hidden = false;
    resolve(isToBeSaved);
  };
  const view = html(
    "main",
    { id: "trial" },
    heading,
    hint("This is what the change would have done in the last four weeks. You can save without waiting for it"),
    outcome,
    primary(route === "remove" ? "Remove" : "Save the change", () => answer(true)),
    quiet("Go back without saving", () => answer(false)),
  );
  const reveal = () => {
    if (view.isConnected || asking.signal.aborted) return;
    $("screen").hidden = true;
    $("screen").after(view);
    heading.focus({ preventScroll: true });
    scrollTo(0, 0);
  };
  const timer = setTimeout(reveal, LONGEST_WAIT);
  addEventListener("popstate", () => answer(false), { signal: asking.signal });
  const onProgress = (doing, share) => {
    progress.set(doing, share);
    if (share) reveal();
  };
  longWork("trial", "POST", `setup/try/${route}`, { body, signal: asking.signal, onProgress })
    .then(async (file) => JSON.parse(await file.text()))
    .catch((error) => ({ reason: `it could not be tried: ${error.message}` }))
    .then((trial) => {
      if (asking.signal.aborted) return;
      // A change that is wrong is refused when it is saved, beside its form.
      if (trial.reason && !view.isConnected) return answer(true);
      outcome.replaceChildren(...(trial.reason ? [notice(trial.reason)] : compared(trial)));
      reveal();
    });
  return promise;
}

function deferred() {
  let resolve;
  return { promise: new Promise((it) => (resolve = it)), resolve };
}

function compared(trial) {
  const sides = [trial.present, trial.proposed];
  const row = (label, cell, name = "") => {
    const cells = sides.map(cell);
    const changed = cells[0] === cells[1] ? "" : "changed";
    return html("tr", { class: `${name} ${changed}` }, html("th", { scope: "row" }, label), ...cells.map((text) => html("td", {}, text)));
  };
  const rate = (value) => (value ?? 0).toFixed(1);
  const causes = settings.alarms.filter(({ name }) => sides.some((side) => side.by_cause[name]));
  const names = [...new Set(sides.flatMap((side) => Object.keys(side.by_recipient)))];
  const own = (side, name) => Object.hasOwn(side.by_recipient, name) ? side.by_recipient[name] : 0;
  const [low, veryLow] = settings.unit === "mmol/L" ? ["3.9", "3.0"] : ["70", "54"];
  const { lows, night_lows: nightLows, falls_under_54: falls } = trial;
  const rows = [
    row("Night wake-ups a week", (side) => rate(side.wake_ups_a_week), "main"),
    ...causes.map(({ name, title }) => row(`by “${title}”`, (side) => rate(side.by_cause[name]))),
    ...(names.length > 1 ? names : []).map((name) => row(`for ${name}`, (side) => rate(own(side, name)))),
    row("nights with any", (side) => `${side.nights_woken} of ${trial.nights}`),
    row("Alarms by day, a week", (side) => rate(side.day_soundings_a_week), "main"),
    row("Lows warned of in time", (side) => (lows ? `${side.lows_warned} of ${lows}` : "–"), "main"),
    nightLows > 0 && row("at night", (side) => `${side.night_lows_warned} of ${nightLows}`),
    row(`Notice before a reading under ${veryLow}`, (side) => (falls ? `${side.median_notice_minutes} min` : "–"), "main"),
    falls > 0 && row("under 10 min, or none", (side) => `${side.falls_with_short_notice} of ${falls}`),
  ];
  const head = html("tr", {}, html("td"), html("th", { scope: "col" }, "Now"), html("th", { scope: "col" }, "Changed"));
  return [
    html("table", {}, head, ...rows),
    html("p", {}, `${trial.caveat} This recommends nothing: choose with your care team.`),
    html(
      "small",
      {},
      `Night is ${trial.night.from} to ${trial.night.until}. Someone is taken to answer each alarm at once, so whoever is next in line sleeps on. ` +
        `Alarms within 30 min of each other are one wake-up. A low is 15 min under ${low}; in time is 10 min or more before it. The notice is the median.`,
    ),
  ];
}
