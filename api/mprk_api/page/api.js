// Requests to the service. The token stays in this tab, and is never put into a link.

import { $, element, guarded, pause, showError } from "./dom.js";

const RETRY_MILLISECONDS = 1000;
const PROXY_WITHOUT_SERVER = [502, 503, 504];

export class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
    this.faults = problem.errors ?? [];
  }
}

// The service's address, with any path prefix. Other modules name routes without it, such as /studies.
export const ROOT = new URL("..", import.meta.url).href.slice(0, -1);

const TOKEN_KEY = `mprk-token ${ROOT}`; // a portal has many services at one origin

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (typed) => sessionStorage.setItem(TOKEN_KEY, typed.replace(/[\p{Cc}\p{Cf}]/gu, "").trim()), // less what cannot be seen
  // A header holds bytes. Authorization is left to the login of a portal.
  headers: () => (token.get() ? { "X-MPRK-Token": String.fromCharCode(...new TextEncoder().encode(token.get())) } : {}),
};

export async function request(path, options = {}) {
  const reply = await fetch(ROOT + path, { ...options, headers: token.headers() });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => undefined);
  if (!problem && PROXY_WITHOUT_SERVER.includes(reply.status)) throw new TypeError(reply.statusText);
  throw new Refusal(problem ?? { status: reply.status, detail: reply.statusText });
}

// What a view asks for comes with its signal, and is asked again until the server is back or the view is left.
export async function json(path, options = {}) {
  for (let lost = false; ; lost = true) {
    try {
      const content = await (await request(path, options)).json();
      if (lost) $("notice").hidden = true;
      return content;
    } catch (error) {
      if (!(error instanceof TypeError && options.signal)) throw error; // which is how fetch tells of the network
      showError(error);
      await pause(RETRY_MILLISECONDS);
    }
  }
}

// A list gives its name several times.
export function withQuery(path, values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const query = new URLSearchParams(pairs.filter(([, value]) => value));
  return query.size ? `${path}?${query}` : path;
}

// The server names the file. A plain link streams to disk, but can neither carry a token nor tell of a refusal.
export function link(anchor, path, { mayBeRefused = false } = {}) {
  Object.assign(anchor, { href: ROOT + path, download: "", onclick: token.get() || mayBeRefused ? guarded(() => download(path)) : null });
}

export async function download(path) {
  const reply = await request(path);
  const header = reply.headers.get("Content-Disposition");
  const name = decodeURIComponent((header.match(/UTF-8''(.*)/) ?? header.match(/"(.*)"/))[1]);
  const href = URL.createObjectURL(await reply.blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
