// The screens are the same on the first run, where they come in order, and later, where they are chosen from a list.

import { call, useToken } from "../api.js";
import { $, html, show } from "../dom.js";
import { SET_UP_PLACE, recall, remember } from "../memory.js";
import { followers, token } from "./access.js";
import { button } from "./button.js";
import { finish } from "./finish.js";
import { heartbeat } from "./heartbeat.js";
import { display, levels } from "./levels.js";
import { choice, field, form, hint, load, notice, quiet, screen, settings } from "./parts.js";
import { therapy } from "./person.js";
import { phones } from "./phones.js";
import { go, goBackTo, here, startPlaces } from "./places.js";
import { recipients } from "./recipients.js";
import { sensors } from "./sensors.js";
import { test } from "./test.js";

const SCREENS = { display, sensors, levels, therapy, recipients, phones, test, button, heartbeat, followers, token };
const FIRST_RUN = ["display", "sensors", "levels", "therapy", "recipients", "phones", "test", "done"];
const ALARM_POLL = 5000; // ms

const names = (list) => list.map((each) => each.name ?? each).join(", ");

function overview() {
  const { levels: day, night, unit } = settings;
  const rows = [
    ["sensors", "Sensor", names(settings.sources) || "None"],
    [
      "levels",
      "Alarm levels",
      `Under ${day.low} and over ${day.high} ${unit}${night ? `; others from ${night.from} to ${night.until}` : ""}`,
    ],
    ["recipients", "Who is woken", names([...settings.recipients, ...settings.outputs]) || "Nobody"],
    ["test", "Test the alarm", "As loud as a real low"],
    ["phones", "Phones", names(settings.phones) || "Add a phone, or put this page on a home screen"],
    ["button", "Button by the bed", settings.button ?? "Snooze without a phone"],
    [
      "heartbeat",
      "If Glucast stops",
      settings.heartbeat ? `${settings.heartbeat} notices` : "A power cut would go unnoticed",
    ],
    ["therapy", "Name, insulin and food", settings.person ?? "For the messages and the forecast"],
    ["followers", "Followers", names(settings.followers) || "Watches, clocks and Home Assistant"],
    ["display", "Unit and time zone", `${unit}, ${settings.timezone ?? "the Pi's zone"}`],
    ["token", "The page's token", "Sign out every phone that has no name"],
  ];
  screen(
    "Settings",
    settings.wakes_nobody && notice(settings.wakes_nobody),
    settings.nobody_on_duty && notice(settings.nobody_on_duty),
    rows.map(([place, label, note]) => choice(label, note, () => go(place))),
  );
}

function draw(address, said) {
  const [, firstRun, place] = address.match(/^(start\/)?(.*)$/s);
  const step = firstRun ? FIRST_RUN.indexOf(place) : -1;
  $("steps").hidden = step < 0;
  show($("steps"), ...FIRST_RUN.map((_, index) => html("i", { class: index <= step ? "done" : "" })));
  if (step >= 0) {
    remember(SET_UP_PLACE, place);
    return ({ ...SCREENS, done: finish })[place](inOrder(step), said);
  }
  if (!Object.hasOwn(SCREENS, place)) return overview();
  const toWhereTheyWere = () => goBackTo(history.state?.from ?? "all");
  SCREENS[place]({ label: "Save", next: toWhereTheyWere, go, back: quiet("Back", toWhereTheyWere) }, said);
}

function inOrder(step) {
  const toAll = quiet("All settings", () => {
    remember(SET_UP_PLACE, "");
    go("all");
  });
  return {
    isFirstRun: true,
    label: "Next",
    next: () => go(`start/${FIRST_RUN[step + 1]}`),
    go: (place) => go(FIRST_RUN.includes(place) ? `start/${place}` : place),
    back: html("div", { class: "row spread" }, step > 0 && quiet("Back", () => goBackTo(`start/${FIRST_RUN[step - 1]}`)), toAll),
  };
}

// The page that sounds is closed while this one is open, so an alarm must at least be seen here.
async function watchAlarm() {
  let text = "";
  try {
    const { alert } = await call("GET", "state");
    if (alert?.state === "sounding") text = `${alert.title}. Tap to see it.`;
  } catch (error) {
    text = error.status ? "This phone is signed out. Tap to enter the token." : "The service does not answer.";
  }
  $("alarm").hidden = !text;
  show($("alarm"), text);
  setTimeout(watchAlarm, ALARM_POLL);
}

async function start() {
  await load();
  const left = FIRST_RUN.indexOf(recall(SET_UP_PLACE));
  const reached = here() ? -1 : settings.sources.length ? left : Math.min(Math.max(left, 0), FIRST_RUN.indexOf("sensors"));
  startPlaces(draw, ...FIRST_RUN.slice(0, reached + 1).map((place) => `start/${place}`));
  watchAlarm();
}

const isRefusal = (error) => [401, 429].includes(error.status);

async function signIn(values) {
  useToken(values.token);
  await start().catch((error) => Promise.reject(isRefusal(error) ? new Error("that token is wrong") : error));
}

// A link with a token can be opened in a tab that already shows this page; api.js has taken the token by now.
onhashchange = ({ newURL }) => newURL.includes("#token=") && location.reload();

start().catch((error) => {
  if (!isRefusal(error)) return screen("Settings", form(["Try again", "Trying…"], start, notice(error.message)));
  screen(
    "Settings",
    hint(
      "This phone has no token, or a wrong one. On a phone that works, open Settings, Phones, and add this one. Or type the token that `glucast link` prints on the Pi",
    ),
    form(["Open", "Opening…"], signIn, field("Token", "token", "", { type: "password", required: "" })),
  );
});
