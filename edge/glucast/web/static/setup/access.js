// Who may look: followers, which only read, and the page's own token.

import { useToken } from "../api.js";
import { html } from "../dom.js";
import {
  copyable,
  form,
  hint,
  item,
  nameField,
  notice,
  primary,
  randomHex,
  removal,
  save,
  screen,
  secret,
  settings,
} from "./parts.js";
import { enter, leave } from "./places.js";

const address = () => settings.address ?? location.origin;

export function followers(way) {
  const add = async ({ name }) => {
    const { token } = await save("follower", { name });
    enter(() =>
      screen(
        name,
        hint("In the follower's app, choose Nightscout and enter these. The token also works as an API secret"),
        copyable("Address", address()),
        copyable("Token", token),
        notice("the token is not shown again"),
        primary("Done", () => leave()),
      ),
    );
  };
  screen(
    "Followers",
    hint(
      "A watch, a clock or Home Assistant can follow Glucast as if it were Nightscout. Its token can read, and nothing more",
    ),
    settings.followers.map((name) =>
      item(name, html("small", {}, "Can read."), removal("follower", name, "its token stops working at once")),
    ),
    form("Make a token", add, nameField("", "Such as Kitchen clock.")),
    way.back,
  );
}

export function token(way) {
  const renew = async (values) => {
    const fresh = values.token.trim() || randomHex(16);
    await save("token", { token: fresh });
    if (!settings.this_phone) useToken(fresh);
    screen(
      "The token is changed",
      hint("This phone goes on working. Open this link on those that have no name; `glucast link` prints it again"),
      copyable("Link", `${address()}/#token=${fresh}`),
      primary("Done", way.next),
    );
  };
  screen(
    "The page's token",
    hint(
      "Whoever has the token can silence alarms and change these settings. The page is plain HTTP, so use it only on a network that you trust",
    ),
    notice("after a change, the page on every other phone that has no name shows no glucose until it gets the new token. One with a name is removed under “Phones”"),
    form(
      "Change the token",
      renew,
      secret("New token", "token", false, { note: "16 characters or more. Leave it empty to have one made." }),
    ),
    way.back,
  );
}
