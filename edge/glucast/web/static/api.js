// The token arrives after "#", which a browser sends to no server, and leaves only in a header.

import { recall, remember } from "./memory.js";

// A whole link will do.
export const useToken = (token) => remember("token", token.trim().replace(/^https?:.*#(token|home)=/, ""));
export const hasToken = () => Boolean(recall("token"));

// An iPhone's home screen has a storage of its own, so this address keeps the token. One that is typed later outranks it.
export const homeScreenAddress = () => (hasToken() ? `./#home=${recall("token")}` : "./");

function takeTokenFromAddress() {
  if (location.hash.startsWith("#home=") && !hasToken()) useToken(location.href);
  const token = location.hash.match(/^#token=([!-~]+)$/)?.[1];
  if (!token) return;
  useToken(token);
  history.replaceState(null, "", location.pathname);
}
takeTokenFromAddress();
addEventListener("hashchange", takeTokenFromAddress); // a link opened in a tab that already shows the page

export async function call(method, path, body, seconds = 12) {
  const token = recall("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(), seconds * 1000);
  let response, answer;
  try {
    response = await fetch(`api/${path}`, { method, headers, body: JSON.stringify(body), signal: patience.signal });
    answer = await response.json();
  } catch {
    throw new Error("the service does not answer");
  } finally {
    clearTimeout(timer);
  }
  if (!response.ok) throw Object.assign(new Error(answer.error), answer, { status: response.status });
  return answer;
}

// The monotonic clock can stop while a phone sleeps, and the wall clock can be set back. Believe whichever ran further.
export function stopwatch() {
  const [monotonic, wall] = [performance.now(), Date.now()];
  return () => Math.max(performance.now() - monotonic, Date.now() - wall) / 1000;
}
