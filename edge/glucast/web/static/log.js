import { call, stopwatch } from "./api.js";
import { $, button, html, show } from "./dom.js";
import { sentence, timeOfDay } from "./format.js";

const MOST_LISTED = 6;
const REPLY_SECONDS = 300; // "low in about 40 min" must not stay up for hours
const form = $("log");
let glucoseUnit = "mg/dL";
let onChange = () => {};
let lastSaved = null;
let sinceReply = null;

function showFields() {
  const kind = form.elements.kind.value;
  show($("unit"), { carbs: "g", fingerstick: glucoseUnit, hba1c: "% or mmol/mol" }[kind] ?? "U");
  $("ago").hidden = kind === "hba1c";
  $("lab-date").hidden = kind !== "hba1c";
  $("beyond").hidden = kind !== "fingerstick"; // a phone's number pad has no letters
}

function reply(isRefusal, ...content) {
  sinceReply = content.length ? stopwatch() : null;
  $("log-reply").classList.toggle("refused", isRefusal);
  $("log-reply").replaceChildren(...content);
}

function confirm(verb, entry) {
  const caveat = entry.stored ? "" : " The disk refuses writes, so this is not saved yet.";
  const answers = [button(() => confirm(verb, { ...entry, query: null }), "Yes"), button(() => undo(entry.id), "No, undo it")];
  const query = entry.query && html("div", { class: "notice row" }, html("b", {}, entry.query), ...answers);
  const warning = entry.warning && html("p", { class: "notice" }, entry.warning);
  const assumes = entry.assumes && html("p", { class: "notice" }, entry.assumes);
  reply(!entry.stored, `${verb} ${entry.text}.${caveat}`, query || "", warning || "", assumes || "");
  $("log-reply").scrollIntoView({ block: "nearest" });
  onChange();
}

async function save(entry) {
  $("save").disabled = true;
  try {
    lastSaved = await call("POST", "log", entry);
    $("amount").value = $("lab-date").value = "";
    $("ago").value = "0";
    confirm("Logged", lastSaved);
  } catch (error) {
    const choices = (error.units ?? []).map((unit) => button(() => save({ ...entry, unit }), `${entry.value} ${unit}`));
    if (choices.length) reply(true, "Not logged yet. Do you mean", ...choices);
    else reply(true, error.status ? `Not logged: ${error.message}.` : "No answer. Check the list before you try again.");
  } finally {
    $("save").disabled = false;
  }
}

async function undo(id) {
  try {
    const entry = await call("DELETE", `log/${id}`);
    lastSaved = null;
    confirm("Removed", entry);
  } catch (error) {
    reply(true, `Not removed: ${error.message}.`);
  }
}

export function startLog(changed) {
  onChange = changed;
  $("kinds").onchange = () => {
    reply(false);
    showFields();
  };
  for (const choice of $("beyond").querySelectorAll("button")) {
    choice.onclick = () => save({ kind: "fingerstick", value: choice.value, minutes_ago: $("ago").value });
  }
  form.onsubmit = (event) => {
    event.preventDefault();
    const kind = form.elements.kind.value;
    const when = kind === "hba1c" ? { time: $("lab-date").value || null } : { minutes_ago: $("ago").value };
    save({ kind, value: $("amount").value, ...when });
  };
}

export function showLog({ state, now }, history) {
  glucoseUnit = state.unit;
  if (sinceReply?.() > REPLY_SECONDS) reply(false);
  showFields();
  const listed = history.logged.slice(0, MOST_LISTED);
  // An entry dated far back, such as a lab result, must be as easy to undo.
  if (lastSaved && !listed.some(({ id }) => id === lastSaved.id)) listed.unshift(lastSaved);
  const rows = listed.map(({ id, time, text }) => {
    const when = now - time < 86400 ? timeOfDay(state, time) : new Date(1000 * time).toLocaleDateString();
    const remove = html("button", { type: "button", class: "quiet", "data-id": id, onclick: () => undo(id) }, "Undo");
    return html("li", {}, html("time", { class: "muted" }, when), html("span", {}, sentence(text)), remove);
  });
  show($("logged"), ...rows);
}
