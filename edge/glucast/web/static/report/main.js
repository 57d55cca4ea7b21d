// Shows the clinic report. The file that is saved is the same one, with its styles inside it.

import { call } from "../api.js";
import { $, html } from "../dom.js";
import { longWork, progressBar, saveFile } from "../long-work.js";

let making = null;

async function make() {
  making?.abort();
  const { signal } = (making = new AbortController());
  const progress = progressBar();
  $("report").replaceChildren(progress.node);
  $("print").disabled = $("save").disabled = true;
  const query = new URLSearchParams({ days: $("days").value, unit: $("unit").value });
  const file = await longWork("report", "GET", `report?${query}`, { signal, onProgress: progress.set }).catch((error) => error);
  const text = file instanceof File && (await file.text());
  if (signal.aborted) return;
  if (!text) return fail(file);
  // The service has escaped every name in it. Its head is left out, since this page may use no inline style.
  $("report").replaceChildren(...new DOMParser().parseFromString(text.slice(text.indexOf("<body>")), "text/html").body.children);
  $("print").disabled = $("save").disabled = false;
  $("save").onclick = () => saveFile(file);
}

function fail(error) {
  const reason = error.status === 401 ? "this phone is signed out; open the glucose page first" : error.message;
  $("report").replaceChildren(html("p", { role: "alert" }, `No report: ${reason}.`));
}

$("days").onchange = $("unit").onchange = make;
$("print").onclick = () => print();
call("GET", "state").then(({ unit }) => {
  $("unit").value = unit;
  make();
}, fail);
