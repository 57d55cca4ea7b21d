// The button by the bed, which is chosen by pressing it.

import { html } from "../dom.js";
import { form, good, hint, item, removal, save, screen, settings } from "./parts.js";
import { leave } from "./places.js";

export function button(way, said) {
  const choose = () => save("button").then(() => leave(good("That is the button now.")));
  screen(
    "Button by the bed",
    said,
    hint(
      "Any USB button or key that is plugged into the Pi will do. A press gives the shortest snooze, also with the Wi-Fi down. Put it where nobody can press it in their sleep",
    ),
    settings.button !== null &&
      item(settings.button, html("small", {}, "Snoozes what is sounding."), removal("button", settings.button, "it will snooze nothing")),
    form([settings.button === null ? "Choose the button" : "Choose another", "Press the button now…"], choose),
    way.back,
  );
}
