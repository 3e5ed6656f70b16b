// The first view: a new study, and the list of studies.

import { json } from "./api.js";
import { $, counted, element, guarded, poll } from "./dom.js";
import { showDraft } from "./draft.js";

const PAGE = 20;

export async function showHome(signal) {
  document.title = "mprk-service";
  await showDraft(signal);
  $("home").hidden = false;

  let limit = PAGE, shown;
  async function list() {
    const page = await json(`/studies?limit=${limit}`, { signal });
    if (JSON.stringify(page) === shown) return;
    shown = JSON.stringify(page);
    const focused = document.activeElement.hash;
    $("studies").replaceChildren(...page.studies.map(listItem));
    [...$("studies").querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
    $("no-studies").hidden = page.studies.length > 0;
    $("older").hidden = !page.next || limit >= 1000;
  }
  $("older").onclick = guarded(() => ((limit += PAGE), list()));
  await poll(list, 1500, signal);
}

function listItem({ id, name, state, progress, created }) {
  const share = state === "running" ? ` ${Math.floor((100 * progress.done) / progress.total)}%` : "";
  const when = new Date(created).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const about = `${state}${share} · ${counted(progress.total, "run")} · ${when}`;
  return element("li", {}, element("a", { href: `#study=${id}` }, name), element("span", { className: "muted" }, about));
}
