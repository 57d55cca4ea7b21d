import { call } from "./api.js";
import { $, html, show } from "./dom.js";
import { ago, duration, sentence } from "./format.js";

const row = (health, name, facts, error, action) =>
  html(
    "li",
    {},
    html("i", { class: health }),
    html("span", {}, name, html("small", {}, facts.filter(Boolean).join(" · ")), error && html("small", {}, sentence(error))),
    action,
  );

let refusal = null;

// With one sensor there is nothing to choose between.
function sensorRows({ state, elapsed, isGone }, onState) {
  if (isGone || (state.sensors.length < 2 && state.sensors[0]?.state !== "set_aside")) return [];
  return state.sensors.map(({ name, text, age, state: contact, can_be_set_aside: canBeSetAside }) => {
    const isAside = contact === "set_aside";
    const onclick = () => {
      if (!isAside && !confirm(`Has “${name}” been taken off? While it is set aside, its lows raise no alarm.`)) return;
      refusal = null;
      call("POST", "sensor", { name, set_aside: !isAside }).then(onState, (error) => (refusal = { name, text: error.message }));
    };
    const action = (isAside || canBeSetAside) && html("button", { type: "button", "data-name": name, onclick }, isAside ? "Use again" : "Set aside");
    const facts = [text, age === null ? "age unknown" : ago(age + elapsed), contact.replace("_", " "), name === state.reading?.source && "shown"];
    return row(contact === "reporting" ? "good" : "bad", `Sensor “${name}”`, facts, refusal?.name === name && refusal.text, action);
  });
}

export function showDevices(view, onState) {
  const { state, now, isGone } = view;
  const devices = state.devices.map((device) => {
    if (isGone) return row("", device.name, [device.title, "state unknown"]);
    const dropped = Object.values(device.dropped).reduce((sum, count) => sum + count, 0);
    const isFailing = device.state === "retrying";
    const facts = [
      device.title,
      device.state.replaceAll("_", " "),
      device.notice,
      device.last_event_time !== null && `data ${ago(now - device.last_event_time)}`,
      device.battery !== null && `battery\u00a0${device.battery}\u00a0%`,
      dropped && `${dropped} dropped`,
    ];
    const health = isFailing || device.notice ? "bad" : device.state === "connected" ? "good" : "";
    return row(health, device.name, facts, isFailing && device.last_error);
  });
  const outputs = state.outputs.map(({ name, error, delay, last_delivery: last, is_on_duty: isOnDuty }) => {
    const health = isGone ? "" : error ? "bad" : last ? "good" : "";
    const turn = !isOnDuty ? "off duty" : delay ? `told after ${duration(delay)} unanswered` : "told at once";
    return row(health, name, [turn, last ? `delivered ${ago(now - last)}` : "nothing delivered yet"], error);
  });
  show($("devices"), ...sensorRows(view, onState), ...devices, ...outputs);
}
