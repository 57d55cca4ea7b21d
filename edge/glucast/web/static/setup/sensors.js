// Where the readings come from. Each server, login and device is tried before it is saved.

import { html } from "../dom.js";
import {
  MASKED,
  back,
  choice,
  field,
  form,
  good,
  hint,
  item,
  notice,
  plainHttp,
  primary,
  quiet,
  removal,
  save,
  screen,
  secret,
  select,
  settings,
  tick,
  ticks,
} from "./parts.js";
import { enter, leave } from "./places.js";

const address = (example) => (old) =>
  field("Address", "url", old.url, { type: "url", required: "", placeholder: example });
const username = (label) => (old) => field(label, "username", old.username, { required: "", inputmode: "email" });
const hidden = (label, name) => (old, saved) =>
  secret(label, name, saved.includes(name), {
    ...MASKED,
    note: saved.includes(name) && "After a change of address or account, type it again.",
  });
const REGIONS = [
  ["", "Choose…"],
  ["us", "United States"],
  ["jp", "Japan"],
  ["ous", "Anywhere else"],
];
const UNOFFICIAL = "This link is unofficial, and needs the internet.";

function region(old) {
  const row = select("Where the account was made", "region", old.region ?? "", REGIONS);
  row.querySelector("select").required = true;
  return row;
}

const FORMS = {
  "dexcom-share": {
    label: "Dexcom app",
    note: "G6, G7 or ONE+, on an iPhone or Android",
    help: `Turn on Share in the app, with at least one follower. Use the wearer's own login. ${UNOFFICIAL}`,
    fields: [username("Username, email or phone number"), hidden("Password", "password"), region],
  },
  librelinkup: {
    label: "Libre app",
    note: "Through LibreLinkUp, on an iPhone or Android",
    help: `Invite a follower in the Libre app, accept in LibreLinkUp, and use that follower's login. ${UNOFFICIAL}`,
    fields: [
      username("Email"),
      hidden("Password", "password"),
      ...["person", "region"].map((name) => (old) => old[name] && html("input", { type: "hidden", name, value: old[name] })),
    ],
  },
  xdrip: {
    label: "xDrip+",
    note: "An Android phone on this network",
    help: "In xDrip+, under Inter-app settings, turn on the web service and Open Web Service, and set a secret",
    fields: [address("http://192.168.1.20:17580"), hidden("Secret", "secret")],
  },
  juggluco: {
    label: "Juggluco",
    note: "An Android phone on this network",
    help: "In Juggluco, turn on the web server, turn off Local only, and set a secret",
    fields: [address("http://192.168.1.20:17580"), hidden("Secret", "secret")],
  },
  nightscout: {
    label: "Nightscout",
    note: "Your own site",
    help: "A token with the role readable is safer than the API secret. A site that is open to all needs neither",
    fields: [address("https://example.org"), hidden("Token", "token"), hidden("API secret", "secret")],
  },
};

export function sensors(way, said) {
  const cgms = settings.sources.filter((source) => source.role === "cgm");
  const listed = settings.sources.map((source) => {
    const isLast = cgms.length === 1 && source === cgms[0];
    const { url, username, serial, address, port } = source.settings;
    const place = url ?? username ?? serial ?? address ?? port;
    const prefer = () =>
      save("prefer", { name: source.name }).then(
        () => leave(),
        (error) => leave(notice(error.message)),
      );
    return item(
      source.name,
      html("small", {}, `${settings.source_types[source.type].title}, ${place}`),
      FORMS[source.type]
        ? quiet("Change", () => enter(() => server(source.type, source)))
        : quiet("Replace", () => enter(() => search(source))),
      cgms.indexOf(source) > 0 && quiet("Use first", prefer),
      removal(
        "source",
        source.name,
        isLast ? "this is the only sensor: no low can be seen without it" : "its readings so far are kept",
      ),
    );
  });
  const kinds = [
    ...Object.entries(FORMS).map(([type, { label, note }]) => [label, note, () => server(type, null)]),
    ["AiDEX X or LinX", "Also Smart 2. Heard directly, with no phone or internet", () => search(null, "linx")],
    ["Bluetooth or USB", "A sensor, meter, strap or Dexcom receiver near the Pi", () => search(null)],
  ].map(([label, note, draw]) => choice(label, note, () => enter(draw)));
  const more = () => enter(() => screen("Add a device", kinds, back()));
  screen(
    "Sensor",
    said,
    listed,
    cgms.length > 1 && hint("A low from any of them sounds. The forecast uses the first, and the next while that is silent"),
    cgms.length
      ? choice("Add another device", "A second sensor, a meter or a strap", more)
      : [hint("Where do the readings come from?"), ...kinds],
    way.isFirstRun && cgms.length > 0 && primary(way.label, way.next),
    way.back,
  );
}

function tried({ reading, has_no_reading: hasNone }) {
  if (reading) return (reading.is_old ? notice : good)(`Connected. The newest reading is ${reading.text}.`);
  return hasNone
    ? notice("connected, but it has no glucose reading yet. Check that a sensor is running")
    : good("Saved.");
}

function server(type, old) {
  const { label, help, fields } = FORMS[type];
  const submit = async (values) => {
    const answer = await save("source", { type, replaces: old?.name, settings: values });
    if (answer.people) enter(() => whose(answer.people, (person) => submit({ ...values, person })));
    else leave(tried(answer));
  };
  const isLogin = settings.source_types[type].link === "cloud";
  screen(
    label,
    hint(help),
    form(
      ["Try it and save", "Trying…"],
      submit,
      fields.map((make) => make(old?.settings ?? {}, old?.secrets ?? [])),
    ),
    plainHttp(`run \`glucast pair${isLogin ? ` ${type}` : ""}\` on the Pi instead`),
    back(),
  );
}

// Nobody is chosen at first: another person's glucose would hide this one's low.
function whose(people, choose) {
  const options = people.map(({ id, name }) => tick(name, "person", id, false, "radio"));
  for (const option of options) option.querySelector("input").required = true;
  screen(
    "Whose readings?",
    form(["Try it and save", "Trying…"], ({ person }) => choose(person), ticks("This login follows", ...options)),
    back(),
  );
}

const SEARCHES = {
  any: {
    title: "Bluetooth or USB",
    help: "Plug the device into the Pi, or put it in pairing mode",
    cure: "Bring the device close, put it in pairing mode, and close its own app",
  },
  linx: {
    title: "AiDEX X or LinX",
    help: "Start the sensor with its own app. Then choose the one whose name ends in the serial number on its box",
    cure: "Bring the sensor close. If it stays unheard, turn off Bluetooth on its phone for a minute",
  },
};

function search(old, only) {
  const words = SEARCHES[only ?? "any"];
  const look = async () => {
    const { found, bluetooth } = await save("scan");
    if (!results.isConnected) return;
    const wanted = found.filter((device) => !only || device.type === only);
    const choices = wanted.map((device) => {
      const title = settings.source_types[device.type]?.title ?? "Serial port";
      const next = device.type === "linx" ? listen : device.settings.address ? pair : port;
      const pick = () => enter(() => next(device, old));
      return choice(device.name || title, `${title}, ${device.location}`, pick);
    });
    const nothing = notice(`nothing was found. ${words.cure}`);
    results.replaceChildren(...choices, ...(bluetooth ? [notice(bluetooth)] : choices.length ? [] : [nothing]));
  };
  const results = html("fieldset", { "aria-label": "Devices that were found" });
  const searching = form(["Search again", "Searching…"], look, results);
  screen(
    words.title,
    hint(words.help),
    searching,
    back(),
  );
  searching.requestSubmit();
}

function port(device, old) {
  const types = Object.entries(settings.source_types).filter(([, kind]) => kind.link === "serial");
  const submit = async ({ type }) =>
    leave(tried(await save("source", { type, replaces: old?.name, settings: device.settings })));
  const kind = select(
    "What it is",
    "type",
    device.type ?? types[0][0],
    types.map(([name, { title }]) => [name, title]),
  );
  screen(
    device.name || device.location,
    form(["Try it and save", "Trying…"], submit, kind),
    back(),
  );
}

function listen(device, old) {
  const sensor = device.settings.serial ?? device.location;
  const submit = async () => {
    await save("bond", { address: device.location, replaces: old?.name });
    leave(good(`Listening to ${sensor}. Readings begin within two minutes, or when its first hour is over.`));
  };
  screen(
    device.name,
    hint(`Check that ${sensor} is the wearer's own sensor, by its box or its app: a neighbour's can be heard too`),
    notice("no low from this kind of sensor has been tested, so keep its app's alarms on"),
    form(["Use this sensor", "Listening…"], submit),
    back(),
  );
}

function pair(device, old) {
  const title = device.name || device.location;
  const goOn = (answer) => (answer.needs_passkey ? askPasskey() : leave(good(`Paired with ${title}.`)));
  const start = async ({ again }) =>
    goOn(await save("bond", { address: device.location, replaces: old?.name, again: Boolean(again) }));
  const begin = (refusal) =>
    screen(
      title,
      refusal,
      device.type === "bluetooth-cgm" &&
        notice("most sensors pair with one device only, so the sensor's own app and its alarms may stop"),
      hint("If the device has a passkey, have it ready: it waits only about 30 seconds"),
      form(["Pair", "Pairing…"], start, tick("Forget an earlier pairing first", "again", "yes")),
      back(),
    );
  // A device takes one passkey for each attempt.
  const answer = (values) => save("passkey", values).then(goOn, (error) => begin(notice(error.message)));
  const askPasskey = () => {
    const note = "Six digits, on the device, its screen or its packaging.";
    const passkey = field("Passkey", "passkey", "", { inputmode: "numeric", pattern: "[0-9 ]+", required: "", note });
    screen(
      title,
      form(["Pair", "Pairing…"], answer, passkey),
      back(),
    );
  };
  begin();
}
