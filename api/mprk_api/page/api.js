// Requests to the service. The token stays in this tab, and is never put into a link.

import { element, guarded } from "./dom.js";

export class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
    this.faults = problem.errors ?? [];
  }
}

export const token = {
  get: () => sessionStorage.getItem("mprk-token"),
  set: (value) => sessionStorage.setItem("mprk-token", value),
};

export async function request(path, options = {}) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const reply = await fetch(path, { ...options, headers });
  if (reply.ok) return reply;
  const fallback = { status: reply.status, detail: reply.statusText };
  throw new Refusal(await reply.json().catch(() => fallback));
}

export const json = async (path, options) => (await request(path, options)).json();

// A list gives its name several times.
export function withQuery(path, values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const query = new URLSearchParams(pairs.filter(([, value]) => value));
  return query.size ? `${path}?${query}` : path;
}

// The server names the file. A plain link streams to disk, but cannot carry a token.
export function link(anchor, url) {
  Object.assign(anchor, { href: url, download: "", onclick: token.get() ? guarded(() => download(url)) : null });
}

export async function download(url) {
  const reply = await request(url);
  const header = reply.headers.get("Content-Disposition");
  const name = decodeURIComponent((header.match(/UTF-8''(.*)/) ?? header.match(/"(.*)"/))[1]);
  const href = URL.createObjectURL(await reply.blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
