// The last step. It says that Glucast is set up only while a reading is arriving and an alarm has been heard.

import { call } from "../api.js";
import { html } from "../dom.js";
import { SET_UP_PLACE, remember } from "../memory.js";
import { choice, good, hint, notice, primary, screen, settings } from "./parts.js";
import { wasHeard } from "./test.js";

const LOOK_AGAIN = 3000; // ms

function noReading({ reading, devices }) {
  const sensors = devices.filter(({ role }) => role === "cgm");
  if (!sensors.length) return "No sensor is set up, so no low can be seen.";
  const isTheirs = sensors.some(({ name }) => reading?.source?.startsWith(name));
  if (isTheirs && (!reading.is_stale || reading.is_late)) return null;
  const causes = sensors.map(({ state, last_error: error, notice }) => (state === "retrying" ? error : notice)).filter(Boolean);
  const what = isTheirs ? "The newest reading is old" : "No reading has arrived yet";
  return `${what}, so no low can be seen${causes.length ? `: ${causes.join("; ")}` : ""}. This page keeps looking.`;
}

// Each as its words, and the place where it is mended.
function lacks(state) {
  const failed = state.outputs.filter(({ name }) => state.problems[name]);
  return [
    [noReading(state), "Check the sensor", "sensors"],
    [settings.wakes_nobody, "Choose who is woken", "recipients"],
    ...failed.map(({ name }) => [state.problems[name], "Change who is woken", "recipients"]),
    [state.outputs.length > 0 && !wasHeard() && "The alarm has not been heard yet.", "Test the alarm", "test"],
  ].filter(([text]) => text);
}

function draw(way, found, reading) {
  remember(SET_UP_PLACE, found.length ? "done" : "");
  if (found.length) {
    const rows = found.map(([text, label, place]) => notice(text, place && html("button", { onclick: () => way.go(place) }, label)));
    return screen("Not finished yet", rows, way.back);
  }
  screen(
    "Glucast is set up",
    good(`It reads ${reading.text}. Alarms now sound whether or not this page is open.`),
    reading.is_late && notice("its readings come late, and so will its alarms"),
    settings.nobody_on_duty && notice(settings.nobody_on_duty),
    hint("Keep your sensor's own alarms on. Everything here can be changed later, under Settings"),
    primary("Show my glucose", () => location.assign("./")),
    !settings.heartbeat && choice("If Glucast stops", "Be told when the Pi loses power", () => way.go("heartbeat")),
    !settings.button && choice("Button by the bed", "Snooze without a phone", () => way.go("button")),
  );
}

export async function finish(way) {
  screen("Checking…", way.back);
  let [heading, shown] = [document.querySelector("#screen h2"), null];
  while (heading.isConnected) {
    const state = await call("GET", "state").catch(() => null);
    const found = state ? lacks(state) : [["Glucast does not answer."]];
    const key = JSON.stringify([found, state?.reading?.text]);
    if (heading.isConnected && key !== shown) {
      draw(way, found, state?.reading);
      [heading, shown] = [document.querySelector("#screen h2"), key];
    }
    await new Promise((resume) => setTimeout(resume, LOOK_AGAIN));
  }
}
