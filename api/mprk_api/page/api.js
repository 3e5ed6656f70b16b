// Requests to the service. The token stays in this tab, and is never put into a link.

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

export function withQuery(path, values) {
  const query = new URLSearchParams(Object.entries(values).filter(([, value]) => value));
  return query.size ? `${path}?${query}` : path;
}

// A plain link streams to disk, but cannot carry a token.
export async function downloadWithToken(link) {
  const url = URL.createObjectURL(await (await request(link.href)).blob());
  Object.assign(document.createElement("a"), { href: url, download: link.download }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
