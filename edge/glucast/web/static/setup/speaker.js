// The speaker's part of its form. The volume is the sound card's, so it changes at once, and not with the form.

import { html } from "../dom.js";
import { hint, notice, primary, save, select, settings } from "./parts.js";

const UNMUTED_PERCENT = 80;

export function speakerFields(old) {
  const speakers = new Map([["", "Automatic"], ...settings.speakers.map(({ device, label }) => [device, label])]);
  if (old?.device && !speakers.has(old.device)) speakers.set(old.device, old.device);
  const choice = select("Speaker", "device", old?.device ?? "", [...speakers]);
  const [list, box] = [choice.querySelector("select"), html("fieldset", {})];
  const label = html("span", {});
  const slider = html("input", { type: "range", min: 10, max: 100, step: 5 });
  const note = html("small", {}, "It changes at once, and is kept. Hear it with the test alarm.");
  const control = html("label", { class: "field" }, label, slider, note);
  const faults = html("fieldset", {});
  let asked = 0;

  function show(volume) {
    if (!volume) return box.replaceChildren(hint("No speaker with a volume that Glucast can set is found. Use the speaker's own control."));
    slider.value = volume.percent;
    label.textContent = `Volume: ${volume.is_muted ? "muted" : `${volume.percent} %`}`;
    const unmute = primary("Turn it on", () => update(Math.max(volume.percent, UNMUTED_PERCENT)));
    faults.replaceChildren(...(volume.is_muted ? [notice("This speaker is muted, so an alarm would not be heard."), unmute] : []));
    faults.hidden = !volume.is_muted;
    if (!control.isConnected) box.replaceChildren(control, faults);
  }

  async function update(percent) {
    const turn = ++asked; // an answer may be overtaken by a later one
    try {
      const { volume } = await save("volume", { device: list.value, percent });
      if (turn === asked) show(volume);
    } catch (error) {
      if (turn === asked) box.replaceChildren(notice(error.message), primary("Try again", () => update()));
    }
  }

  list.onchange = () => update();
  slider.oninput = () => (label.textContent = `Volume: ${slider.value} %`);
  slider.onchange = () => update(Number(slider.value));
  update();
  return [choice, box];
}
