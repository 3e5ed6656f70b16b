// The editor, which checks a study while it is typed, and the list of studies.

import { json } from "./api.js";
import { $, count, counted, element, fillSelect, guarded, latestOnly, poll, showError } from "./dom.js";

const editor = $("study-text");
const nextCheck = latestOnly();
const PAGE = 20;
let examples, typingTimer;

export function setDraft(text) {
  editor.value = text;
  sessionStorage.setItem("mprk-draft", text);
}

export async function showHome(signal) {
  document.title = "mprk-service";
  examples ??= await json("/examples", { signal });
  editor.value = sessionStorage.getItem("mprk-draft") ?? examples.flu;
  const current = Object.keys(examples).find((name) => examples[name] === editor.value);
  fillSelect($("example"), Object.keys(examples), current, "choose");
  $("home").hidden = false;
  check();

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

async function check() {
  try {
    const size = await json("/studies?dry_run=true", { method: "POST", body: editor.value, signal: nextCheck() });
    const feasible = size.feasible_schemes < size.schemes ? ` (${count(size.feasible_schemes)} feasible)` : "";
    $("check").textContent =
      `${counted(size.runs, "run")}: ${counted(size.problems, "problem")} × ` +
      `${counted(size.schemes, "scheme")}${feasible} × ${counted(size.step_sizes, "step size")}`;
  } catch (error) {
    showFaults(error);
  }
}

function showFaults(error) {
  if (!error.faults?.length) return showError(error);
  const items = error.faults.map(({ field, detail, line }) => {
    const place = line
      ? element("button", { type: "button", className: "link", onclick: () => selectLine(line) }, `line ${line}: ${field}`)
      : element("b", {}, field);
    return element("div", { className: "fault" }, place, element("pre", {}, detail));
  });
  $("check").replaceChildren(...items);
}

function selectLine(number) {
  const lines = editor.value.split("\n");
  const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
  editor.focus();
  editor.setSelectionRange(start, start + (lines[number - 1]?.length ?? 0));
}

editor.oninput = () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(check, 400);
  $("example").value = "";
  setDraft(editor.value);
};
editor.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("editor").requestSubmit();
};
$("example").onchange = () => {
  if (!$("example").value) return;
  setDraft(examples[$("example").value]);
  check();
};
$("editor").onsubmit = guarded(async () => {
  if ($("run").disabled) return;
  $("run").disabled = true;
  try {
    location.hash = `study=${(await json("/studies", { method: "POST", body: editor.value })).id}`;
  } catch (error) {
    showFaults(error);
  } finally {
    $("run").disabled = false;
  }
});
