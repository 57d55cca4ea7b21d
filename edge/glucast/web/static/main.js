// Keeps the page in step with the service, and ages what it shows by its own timer.

import { showAhead } from "./ahead.js";
import { showAlert } from "./alert.js";
import { call, stopwatch } from "./api.js";
import { drawChart } from "./chart.js";
import { showDevices } from "./devices.js";
import { $, html, show } from "./dom.js";
import { showLog, startLog } from "./log.js";
import { showLongTerm } from "./long-term.js";
import { recall, remember } from "./memory.js";
import { showNotices } from "./notices.js";
import { showReading } from "./reading.js";
import { askForToken, isRefusal } from "./sign-in.js";
import { play } from "./sound.js";

// The service answers at least every 8 seconds.
const GONE_AFTER = 15;
const LONG_TERM_EVERY = 600;
const SPANS = [3, 6, 12, 24];

let state = null;
let sinceState = stopwatch();
let failures = 0;
let history = { readings: [], entries: [], logged: [] };
let historyKey = null;
let hours = SPANS[0];
let longTerm = null;
let sinceLongTerm = null;
let chartKey = null;

function render() {
  const elapsed = sinceState();
  const reading = state?.reading;
  const view = {
    state,
    elapsed,
    now: state?.now + elapsed,
    age: reading && reading.age !== null ? reading.age + elapsed : null,
    isCurrent: Boolean(reading) && !reading.is_stale && elapsed < reading.current_for,
    isGone: elapsed > GONE_AFTER || failures > 1,
    isRefused: !$("sign-in").hidden,
  };
  if (state || (view.isGone && !view.isRefused)) showAlert(view, accept);
  else $("alert").hidden = true;
  document.querySelector("main").hidden = !state && view.isRefused;
  if (!state) return;
  showReading(view);
  showAhead(view);
  showNotices(view);
  showDevices(view, accept);
  showLog(view, history);
  const key = [state.version, Math.floor(view.now / 30), view.isCurrent, view.isGone, hours].join();
  if (key !== chartKey) drawChart(view, history, hours);
  chartKey = key;
}

function redraw() {
  chartKey = null;
  render();
  if (longTerm) showLongTerm(state, longTerm);
}

function accept(answer) {
  [state, sinceState, failures] = [answer, stopwatch(), 0];
  $("sign-in").hidden = true;
  leadToSetUp();
  render();
  fetchHistory();
  if (!sinceLongTerm || sinceLongTerm() > LONG_TERM_EVERY) fetchLongTerm();
}

// Once only, so that someone who comes back without a sensor is not sent away again.
function leadToSetUp() {
  const isFirstRun = !state.devices.length && !state.outputs.length && !state.reading && !state.alert;
  if (!isFirstRun || recall("led to set-up")) return;
  remember("led to set-up", "yes");
  location.assign("setup");
}

async function fetchHistory() {
  const key = [state.history_version, state.reading?.time, hours].join();
  if (key === historyKey) return;
  historyKey = key;
  try {
    const answer = await call("GET", `history?hours=${hours}`);
    if (key === historyKey) [history, chartKey] = [answer, null];
    render();
  } catch {
    historyKey = null;
  }
}

async function fetchLongTerm() {
  sinceLongTerm = stopwatch();
  longTerm = await call("GET", "hba1c", undefined, 120).catch((error) => error);
  showLongTerm(state, longTerm);
}

async function follow() {
  for (;;) {
    const sinceAsked = stopwatch();
    const isInStep = state && !failures && sinceState() < GONE_AFTER;
    try {
      const answer = await call("GET", isInStep ? `state?after=${state.version}` : "state");
      // An answer that waited while the phone slept would pass for new.
      if (sinceAsked() < GONE_AFTER) accept(answer);
    } catch (error) {
      [failures, historyKey, sinceLongTerm] = [failures + 1, null, null];
      $("sign-in").hidden = true;
      await (isRefusal(error) ? askForToken(error) : new Promise((resume) => setTimeout(resume, 1500)));
    }
  }
}

function showSpans() {
  const choose = (span) => () => {
    hours = span;
    showSpans();
    if (state) fetchHistory();
  };
  const choice = (span) => html("button", { class: "quiet", "aria-pressed": span === hours, onclick: choose(span) }, `${span} h`);
  show($("spans"), ...SPANS.map(choice));
}

// Browsers grant this only over HTTPS or on localhost, and drop it whenever the page is hidden.
function keepScreenOn() {
  if (document.body.classList.contains("night")) navigator.wakeLock?.request().catch(() => {});
}

function showNight() {
  $("night").setAttribute("aria-pressed", document.body.classList.toggle("night", recall("night") === "on"));
  keepScreenOn();
}

$("night").onclick = () => {
  remember("night", recall("night") === "on" ? "off" : "on");
  showNight();
  redraw();
};
$("test").onclick = () => {
  const names = state.outputs.map(({ name }) => name).join(", ");
  if (names && !confirm(`Ring everyone now, as loud as a real low? That is: ${names}.`)) return;
  play("low");
  call("POST", "alert/test", {}, 70).then(accept, () => {});
};
document.onvisibilitychange = () => {
  keepScreenOn();
  render();
};
addEventListener("resize", redraw);
showNight();
showSpans();
startLog(fetchLongTerm);
setInterval(render, 1000);
follow();
