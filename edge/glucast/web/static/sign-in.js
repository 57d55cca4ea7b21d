import { hasToken, useToken } from "./api.js";
import { $, show } from "./dom.js";
import { sentence } from "./format.js";

// The service slows wrong tokens down, so a refused one is tried again only now and then.
const RETRY_SECONDS = 60;
let tryAgain = () => {};

export const isRefusal = (error) => error.status === 401 || error.status === 429;

// Resolves when it is worth asking the service again.
export function askForToken(error) {
  const wrong = hasToken() && "That token is wrong. It may have been mistyped, or withdrawn since.";
  $("sign-in").hidden = false;
  show($("token-reply"), error.status === 429 ? `${sentence(error.message)}.` : wrong);
  return new Promise((resolve) => {
    tryAgain = resolve;
    setTimeout(resolve, 1000 * RETRY_SECONDS);
  });
}

$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  useToken($("token").value);
  $("token").value = "";
  show($("token-reply"), "Checking…");
  tryAgain();
};
addEventListener("hashchange", () => tryAgain());
