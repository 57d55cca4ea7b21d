// What the screens share: the settings, fields, and forms that show a refusal beside their button.

import { call } from "../api.js";
import { $, button, html, show } from "../dom.js";
import { enter, leave } from "./places.js";

export let settings = null;

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

// The service marks commands with backticks.
const marked = (text) =>
  sentence(text)
    .split("`")
    .map((part, index) => (index % 2 ? html("code", {}, part) : part));

export const notice = (text, ...more) => html("p", { class: "notice" }, ...marked(text), ...more);
export const hint = (text) => html("p", { class: "muted" }, ...marked(text));
export const good = (text) => html("p", { class: "good", role: "status" }, text);

function take(answer) {
  settings = answer.settings;
  const restore = () => save("restore").then(() => location.reload());
  show(
    $("cautions"),
    settings.problem && form("Go back to the last good settings", restore, notice(settings.problem)),
    ...settings.warnings.map((warning) => notice(warning)),
  );
  return answer;
}

export const load = async () => take(await call("GET", "setup"));

// Trying a login, or bonding, can take a minute or two.
export const save = async (route, body = {}) => take(await call("POST", `setup/${route}`, body, 180));

export function screen(title, ...children) {
  const heading = html("h2", { tabindex: -1 }, title);
  $("screen").replaceChildren(heading, ...children.flat().filter(Boolean));
  heading.focus({ preventScroll: true });
  scrollTo(0, 0);
}

// `label` is the button's, or that and what it says meanwhile. `submit` gets the fields by name.
export function form(label, submit, ...children) {
  const [idle, busy] = [label, "Saving…"].flat();
  const send = html("button", { class: "main" }, idle);
  const refusal = html("p", { class: "notice", role: "alert" });
  const node = html("form", { autocomplete: "off" }, ...children.flat(), refusal, send);
  node.onsubmit = async (event) => {
    event.preventDefault();
    const data = new FormData(node);
    refusal.replaceChildren();
    Object.assign(send, { disabled: true, textContent: busy });
    try {
      await submit(Object.fromEntries(data), data);
    } catch (error) {
      refusal.replaceChildren(...marked(error.message));
      send.scrollIntoView({ block: "nearest" });
    }
    Object.assign(send, { disabled: false, textContent: idle });
  };
  return node;
}

const labelled = (label, control, note) =>
  html("label", { class: "field" }, html("span", {}, label), control, note && html("small", {}, note));

export function field(label, name, value, { note, ...attributes } = {}) {
  const plain = { autocapitalize: "off", autocorrect: "off", spellcheck: "false" };
  return labelled(label, html("input", { name, value: value ?? "", ...plain, ...attributes }), note);
}

// The service never sends a secret back, so its field starts empty.
export const secret = (label, name, isSaved, attributes) =>
  field(label, name, "", { placeholder: isSaved ? "Saved. Leave empty to keep it" : "", ...attributes });

export const DECIMAL = { inputmode: "decimal" };
export const MASKED = { type: "password", autocomplete: "new-password" };

export const nameField = (value, note) =>
  field("Name", "name", value, { required: "", maxlength: 24, autocapitalize: "sentences", note });

export function select(label, name, value, options, note) {
  const control = html("select", { name }, ...options.map(([key, text]) => html("option", { value: key }, text)));
  control.value = value;
  return labelled(label, control, note);
}

export const tick = (label, name, value, isOn, type = "checkbox") =>
  html("label", { class: "tick" }, html("input", { type, name, value, ...(isOn && { checked: "" }) }), label);

export const ticks = (legend, ...boxes) => html("fieldset", { class: "ticks" }, html("legend", {}, legend), ...boxes);

export const link = (text, href) => html("a", { href, target: "_blank", rel: "noreferrer" }, text);

// Each step is a list of texts and nodes.
export const steps = (...each) => html("ol", {}, ...each.map((parts) => html("li", {}, ...parts)));

export const sideBySide = (...fields) => html("div", { class: "side-by-side" }, ...fields);

function styled(name, node) {
  node.className = name;
  return node;
}

export const primary = (label, onclick) => styled("main", button(onclick, label));
export const quiet = (label, onclick) => styled("quiet", button(onclick, label));
export const back = () => quiet("Back", () => history.back());
export const choice = (label, note, onclick) => styled("choice", button(onclick, label, html("small", {}, note)));

export const item = (title, note, ...actions) =>
  html("section", { class: "card item" }, html("h3", {}, title), note, html("div", { class: "row tight" }, ...actions));

export function removal(kind, name, consequence) {
  const remove = () => save("remove", { kind, name }).then(() => leave());
  const ask = () => screen(`Remove ${name}?`, form("Remove", remove, notice(consequence)), quiet("Keep it", () => leave()));
  return quiet("Remove", () => enter(ask));
}

// Shown whole, since it may have to be typed on another device. The clipboard's own interface needs HTTPS.
export function copyable(label, value) {
  const text = html("output", { "aria-label": label }, value);
  const copy = button(() => {
    getSelection().selectAllChildren(text);
    if (document.execCommand("copy")) copy.textContent = "Copied";
  }, "Copy");
  return html("div", { class: "field" }, html("span", {}, label), html("div", { class: "side-by-side" }, text, copy));
}

export const randomHex = (bytes) =>
  Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (byte) => byte.toString(16).padStart(2, "0")).join("");

export const plainHttp = (cure) =>
  location.protocol === "http:" &&
  hint(
    `This page is plain HTTP: someone on this network could read what you type. On one that you do not trust, ${cure}`,
  );
