// The test that shows whether each of them would be woken.

import { call } from "../api.js";
import { button, html } from "../dom.js";
import { recall, remember } from "../memory.js";
import { KINDS } from "./kinds.js";
import { back, form, hint, item, notice, primary, save, screen, settings, steps, tick } from "./parts.js";
import { enter, leave } from "./places.js";

const TEST_WAIT = 15; // seconds in which to lock the phone that asked for the test
const HEARD = "heard in a test";

const everyone = () => [...settings.recipients.map(({ name }) => name), ...settings.outputs];
const typeOf = (name) => settings.recipients.find((each) => each.name === name)?.type ?? (name === "webhook" ? "ntfy" : "command");
const hasPhone = () => everyone().some((name) => !["sound", "command"].includes(typeOf(name)));

export const forgetTest = () => remember(HEARD, "");
export const wasHeard = () => everyone().every((name) => (recall(HEARD) ?? "").split("\n").includes(name));

export function test(way) {
  const run = async ({ waits }) => {
    if (waits) sending.querySelector("button").textContent = "Lock this phone now…";
    forgetTest();
    await save("test", { wait_seconds: waits ? TEST_WAIT : 0 }).catch((error) => {
      if (error.status || !waits) throw error; // a locked phone drops the connection, and the test goes out all the same
    });
    while (document.hidden)
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    const { outputs } = await call("GET", "state");
    if (sending.isConnected) enter(() => ask(way, outputs));
  };
  const waiting = hasPhone() && tick(`Wait ${TEST_WAIT} seconds, so that I can lock this phone`, "waits", "yes", true);
  const sending = form(["Send a test alarm", "Sending…"], run, waiting);
  const hasAny = everyone().length > 0;
  screen(
    "Test the alarm",
    settings.wakes_nobody && notice(settings.wakes_nobody),
    hasAny &&
      hint(
        "Leave each phone as it is at night: locked, silenced, on Do Not Disturb. The test goes to everyone at once, as loud as a real low",
      ),
    hasAny && sending,
    way.back,
  );
}

function ask(way, outputs) {
  const again = () => [button(() => leave(), "Test again"), button(() => way.go("recipients"), "Change who is woken")];
  const results = outputs.map(({ name, error, last_delivery: sent }) =>
    html(
      "li",
      {},
      html("span", {}, name),
      html("span", { class: error ? "bad" : "muted" }, error ? `Failed: ${error}` : sent ? "Sent" : "Not sent yet"),
    ),
  );
  const list = html("ul", { class: "card" }, ...results);
  if (outputs.some(({ error }) => error)) return screen("The test did not reach everyone", list, again());
  const advice = outputs.map(({ name }) => item(name, steps(...KINDS[typeOf(name)].unheard)));
  const heard = () => {
    remember(HEARD, outputs.map(({ name }) => name).join("\n"));
    if (way.isFirstRun) way.next();
    else way.go("all");
  };
  screen(
    outputs.length > 1 ? "Did you hear each of them?" : "Did you hear it?",
    list,
    hint(`Say yes only if it would wake someone.${hasPhone() ? " One chime would not: a phone must keep ringing" : ""}`),
    primary("Yes, I heard it", heard),
    button(() => enter(() => screen("Then a low would not wake you", advice, again(), back())), "No"),
  );
}
