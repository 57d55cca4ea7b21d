// Phones that open this page. Each has a name, which the others see when it answers, and a token of its own.

import { homeScreenAddress, useToken } from "../api.js";
import { html, svg } from "../dom.js";
import { ADDING_TO_HOME, remember } from "../memory.js";
import { back, choice, copyable, form, good, hint, item, load, nameField, notice, primary, removal, save, screen, settings } from "./parts.js";
import { enter, leave } from "./places.js";

const QUIET_ZONE = 4; // squares

// The address that works for this phone works for the next, unless this is the Pi itself.
const isOnThePi = ["localhost", "127.0.0.1", "[::1]"].includes(location.hostname);
const address = () => (isOnThePi && settings.address) || new URL(".", location).href;

function qrCode(rows) {
  const squares = rows.flatMap((row, y) => [...row].map((bit, x) => (bit === "1" ? `M${x} ${y}h1v1h-1z` : "")));
  const box = `${-QUIET_ZONE} ${-QUIET_ZONE} ${rows.length + 2 * QUIET_ZONE} ${rows.length + 2 * QUIET_ZONE}`;
  return svg("svg", { class: "qr", viewBox: box, role: "img", "aria-label": "QR code" }, svg("path", { d: squares.join("") }));
}

function add() {
  const make = async ({ name }) => {
    const { link, qr_code: rows } = await save("phone", { name, address: address() });
    screen(
      `Scan this with the phone of ${name}`,
      qrCode(rows),
      hint("It must be on the same Wi-Fi. The code is not shown again, and whoever has it can silence alarms and change these settings"),
      copyable("Link", link),
      hint("This opens the page. To have that phone ring too, add it under “Who is woken”"),
      primary("Done", () => leave()),
    );
  };
  screen(
    "Add a phone",
    isOnThePi && !settings.address && notice("no other phone can reach this page yet; run `glucast link --open` on the Pi"),
    form("Show its code", make, nameField("", "Whose it is, such as Dad.")),
    back(),
  );
}

async function nameThisPhone({ name }) {
  useToken((await save("phone", { name, address: address() })).token);
  await load();
  leave(good(`This phone is now ${name}.`));
}

function toHomeScreen() {
  remember(ADDING_TO_HOME, "yes");
  location.assign(homeScreenAddress());
}

export function phones(way, said) {
  const rows = settings.phones.map((name) => {
    if (name === settings.this_phone) return item(name, html("small", {}, "This phone. Another can remove it."));
    const gone = "it can no longer open this page. Its alarms go on until it is removed under “Who is woken”";
    return item(name, html("small", {}, "Can open this page."), removal("phone", name, gone));
  });
  screen(
    "Phones",
    said,
    hint("When a phone with a name answers an alarm, the others are told who has it"),
    rows,
    !settings.this_phone && form("Name this phone", nameThisPhone, nameField("", "Whose this phone is, such as Mum.")),
    choice("Add a phone", "It scans a code", () => enter(add)),
    !way.isFirstRun && choice("Put Glucast on the home screen", "Of this phone, like an app", toHomeScreen),
    way.isFirstRun && primary(way.label, way.next),
    way.back,
  );
}
