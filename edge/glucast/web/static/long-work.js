// Requests that take a while, with the service's progress shown meanwhile.

import { call } from "./api.js";
import { html, show } from "./dom.js";
import { recall } from "./memory.js";

const POLL = 500; // ms

export function progressBar() {
  const [bar, words] = [html("progress", { max: 1 }), html("small", {}, "Starting…")];
  const node = html("div", { class: "progress", role: "status" }, bar, words);
  const set = (doing, share) => {
    if (share) bar.value = share;
    else bar.removeAttribute("value");
    show(words, `${doing}…`);
  };
  return { node, set };
}

// Gives the reply's body as a file. `job` is the service's name for the work, and `onProgress` gets words and a share.
export async function longWork(job, method, path, { body, signal, onProgress }) {
  const token = recall("token");
  const headers = { "Content-Type": body instanceof Blob ? "application/zip" : "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  let isWaiting = true;
  const poll = async () => {
    const answer = isWaiting && (await call("GET", "progress").catch(() => null));
    if (!isWaiting) return;
    if (answer?.job) onProgress(...(answer.job === job ? [answer.doing, answer.share] : ["Waiting for other work", 0]));
    setTimeout(poll, POLL);
  };
  setTimeout(poll, POLL);
  let response, content;
  try {
    response = await fetch(`api/${path}`, { method, headers, signal, body: body instanceof Blob ? body : JSON.stringify(body) });
    content = await response.blob();
  } catch {
    throw new Error("the service does not answer");
  } finally {
    isWaiting = false;
  }
  if (!response.ok) throw Object.assign(new Error(JSON.parse(await content.text()).error), { status: response.status });
  const name = response.headers.get("Content-Disposition")?.match(/filename="(.+)"/)?.[1] ?? job;
  return new File([content], name, { type: content.type });
}

export function saveFile(file) {
  const link = html("a", { href: URL.createObjectURL(file), download: file.name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
