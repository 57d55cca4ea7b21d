// The address that is called while the alarms are being checked.

import { button } from "../dom.js";
import { form, hint, link, notice, save, screen, secret, settings, steps } from "./parts.js";

export function heartbeat(way) {
  const submit = ({ url }) => (url ? save("heartbeat", { url }).then(way.next) : way.next());
  const stop = () =>
    save("heartbeat").then(way.next, (error) => screen("If Glucast stops", notice(error.message), way.back));
  screen(
    "If Glucast stops",
    hint(
      "A Pi without power cannot say so. Glucast can call an address for as long as it is checking for lows, and a service outside the house tells you when the calls stop",
    ),
    steps(
      ["Make a check at ", link("healthchecks.io", "https://healthchecks.io/"), ". Its smallest plan is free."],
      ["Set its Period to 1 minute and its Grace Time to 5. Left as they are, it waits a day and an hour."],
      ["Have it tell you in a way that wakes you, and copy its ping address here."],
    ),
    form(
      "Save",
      submit,
      secret("Heartbeat address", "url", settings.heartbeat, {
        type: "url",
        note: settings.heartbeat && `It goes to ${settings.heartbeat}.`,
      }),
    ),
    settings.heartbeat && button(stop, "Stop calling it"),
    way.back,
  );
}
