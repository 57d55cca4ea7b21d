// The ways of waking someone: what each costs, what it needs on the phone, and its fields.

import { html } from "../dom.js";
import { recall, remember } from "../memory.js";
import { MASKED, copyable, field, hint, link, plainHttp, randomHex, secret, steps, tick } from "./parts.js";
import { speakerFields } from "./speaker.js";

const DRAFT = "private name";
const play = (id) => link("Google Play", `https://play.google.com/store/apps/details?id=${id}`);
const appStore = (id) => link("the App Store", `https://apps.apple.com/app/id${id}`);
const folded = (title, ...children) => html("details", {}, html("summary", {}, title), html("fieldset", {}, ...children));

// These are off at first, and the phone gives one chime or none without them.
const NTFY_SETTINGS = [
  ["In the app, turn on “Instant delivery”. Without it, an alarm can come hours late."],
  ["In its settings, turn on “Keep alerting for highest priority”. Without it, a low is one chime."],
  ["In the phone's settings for ntfy, let “Max priority” override Do Not Disturb, and leave its battery use unrestricted."],
];
const PUSHOVER_SETTINGS = [
  ["On an iPhone, turn on both “Critical Alerts” switches in the app's settings. Without them, a silenced phone stays silent."],
  ["On Android, let Pushover override Do Not Disturb, and leave its battery use unrestricted."],
];

// The page may be closed while the person is in the ntfy app, and the name must then be the same.
function draftName() {
  if (!recall(DRAFT)) remember(DRAFT, `glucast-${randomHex(10)}`);
  return recall(DRAFT);
}

function ntfyFields(old) {
  const token = secret("Access token", "token", old?.has_token, { ...MASKED, note: "Only if the server asks for one." });
  if (old) {
    const address = secret("Address on the server", "url", true, { note: "A new address needs its token typed again." });
    return [
      folded("What the phone needs", steps(...NTFY_SETTINGS)),
      tick("Can snooze away from home", "answers_from_anywhere", "yes", old.answers_from_anywhere),
      folded("Use another server", address, token),
    ];
  }
  const address = field("Address on the server", "url", `https://ntfy.sh/${draftName()}`);
  const [name, open] = [copyable("Private name", ""), link("On Android, this link does it.", "")];
  address.oninput = () => {
    const [, scheme, rest] = address.querySelector("input").value.trim().match(/^(?:(\w+):\/\/)?(.*)$/s);
    name.querySelector("output").value = rest.split("/").pop();
    open.href = `ntfy://${rest}${scheme === "http" ? "?secure=false" : ""}`;
  };
  address.oninput();
  return [
    steps(
      ["On the phone that should ring, get ntfy from ", play("io.heckel.ntfy"), " or ", appStore(1625396347), ". It is free, for 250 messages a day."],
      ["In the app, tap + and enter this name. Do it now: it is a secret, and is not shown again. ", open, name],
      ...NTFY_SETTINGS,
    ),
    hint("A silenced iPhone stays silent with ntfy. Use Pushover for that"),
    folded("Use another server", address, token),
  ];
}

function pushoverFields(old) {
  const key = { pattern: "\\s*[A-Za-z0-9]{30}\\s*", title: "30 letters and digits", ...(!old && { required: "" }) };
  const keys = [secret("User key", "user", old, { ...key, note: "The app shows it." }), secret("API token", "token", old, key)];
  if (old) return [folded("What the phone needs", steps(...PUSHOVER_SETTINGS)), ...keys];
  return [
    steps(
      [
        "On the phone that should ring, get Pushover from ",
        appStore(506088175),
        " or ",
        play("net.superblock.pushover"),
        ". It costs about 5 US dollars, once. Pay now: when the free trial ends, alarms stop.",
      ],
      ...PUSHOVER_SETTINGS,
      [link("Create an application", "https://pushover.net/apps/build"), " named Glucast. That is free, and gives the API token."],
    ),
    ...keys,
  ];
}

export const KINDS = {
  sound: {
    label: "A sound on the Pi",
    note: "Needs a speaker, and no network",
    name: "Bedside",
    how: () => "Sound",
    fields: speakerFields,
    unheard: [["Check that the speaker is plugged in and turned up, or choose another speaker."]],
  },
  ntfy: {
    label: "An Android phone",
    note: "With the free app ntfy. It can snooze from anywhere",
    name: "",
    how: ({ answers_from_anywhere: isFree }) => `ntfy, which can snooze ${isFree ? "from anywhere" : "only at home"}`,
    fields: ntfyFields,
    saved: () => remember(DRAFT, ""),
    unheard: [["Check that the ntfy app has the private name. A silenced iPhone needs Pushover instead."], ...NTFY_SETTINGS],
  },
  pushover: {
    label: "An iPhone",
    note: "With Pushover, about 5 US dollars. It rings until answered, also on Android",
    name: "",
    how: () => "Pushover",
    fields: pushoverFields,
    unheard: PUSHOVER_SETTINGS,
  },
  apprise: {
    label: "Another service",
    note: "Telegram, a text message and more. Some charge for each",
    name: "",
    how: ({ place }) => (place === "pover" ? "Pushover, which cannot be answered there; add it again as “An iPhone”" : `Through ${place}`),
    fields: (old) => [
      secret("The service's address", "url", old, { note: "Such as tgram://BOT_TOKEN/CHAT_ID." }),
      link("How each service's address is written", "https://appriseit.com/services/"),
      plainHttp("put the address in the config file instead"),
    ],
    unheard: [["Check the app's notification settings. Most apps give one chime, and none on a silenced phone."]],
  },
  command: {
    label: "A command from the config file",
    how: () => "Command",
    fields: () => [],
    unheard: [["Check the command in the config file."]],
  },
};
