// Faults stay until they are mended. A notice, such as that the feed runs late, is said until it is put away.

import { $, button, html, show } from "./dom.js";
import { sentence, timeOfDay } from "./format.js";
import { ADDING_TO_HOME, SET_UP_PLACE, recall, remember } from "./memory.js";

const SETTINGS = { outputs: ["setup#recipients", "Choose who is woken"] };

const HOW_TO_ADD = "Now open the browser's menu, or its Share button, and choose “Add to Home Screen”.";
let isAddingToHome = Boolean(recall(ADDING_TO_HOME));
remember(ADDING_TO_HOME, "");

const putAway = () => (recall("read notices") ?? "").split(",");

export function showNotices({ state }) {
  const { sources, ...problems } = state.problems;
  const isByMeter = state.alert?.rests_on?.is_fingerstick;
  const faults = Object.entries({
    ...(state.set_aside !== null && !isByMeter && { setAside: setAside(state) }),
    ...problems,
    ...state.cautions,
  });
  // A notice that ends and comes back is news again.
  const read = putAway().filter((subject) => subject in state.notices);
  if (read.join() !== putAway().join()) remember("read notices", read.join());
  const notices = Object.entries(state.notices).filter(([subject]) => !read.includes(subject));

  const lack = sources ? "No glucose sensor is connected yet, so nothing is watched." : "A low may wake nobody until you have.";
  $("first-run").hidden = !sources && !(recall(SET_UP_PLACE) && !state.alert);
  show($("first-run"), html("b", {}, sources ? "Set Glucast up" : "Finish setting Glucast up"), lack);
  show(
    $("problems"),
    isAddingToHome && html("p", { class: "notice once" }, html("span", {}, HOW_TO_ADD), button(() => (isAddingToHome = false), "OK")),
    ...faults.map(([subject, text]) => {
      const [href, label] = Object.hasOwn(SETTINGS, subject) ? SETTINGS[subject] : [];
      return html("p", { class: "notice" }, html("span", {}, sentence(text)), href && html("a", { href }, label));
    }),
    ...notices.map(([subject, text]) => {
      const done = button(() => remember("read notices", [...putAway(), subject].join()), "OK");
      return html("p", { class: "notice once", "data-subject": subject }, html("span", {}, text), done);
    }),
  );
}

const setAside = (state) =>
  `The fingerstick of ${timeOfDay(state, state.set_aside)} was set aside: it is too far from the sensor to calibrate it. Test again.`;
