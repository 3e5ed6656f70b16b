// One study: its progress, and what can be done with it.

import { json, request } from "./api.js";
import { $, count, counted, guarded, poll, showError } from "./dom.js";
import { openDraft } from "./draft.js";
import { showFlows } from "./flows.js";
import { showResult } from "./result.js";

export async function showStudy(id, signal) {
  const path = `/studies/${encodeURIComponent(id)}`;
  let status, first;
  $("result").hidden = $("description").hidden = $("model").hidden = true;
  $("share").textContent = "Copy link";
  $("cancel").onclick = guarded(() => request(`${path}/cancel`, { method: "POST" }));
  $("edit").onclick = guarded(async () => {
    openDraft(await (await request(`${path}/text`)).text(), { copyOf: id });
    location.hash = "";
  });
  $("share").onclick = guarded(async () => {
    try {
      await navigator.clipboard.writeText(location.href);
      $("share").textContent = "Link copied";
    } catch {
      prompt("The link to this view:", location.href); // no clipboard on plain HTTP
    }
  });
  $("delete").onclick = guarded(async () => {
    if (!confirm("Delete this study and its result?")) return;
    await request(path, { method: "DELETE" });
    location.hash = "";
  });

  await poll(async () => {
    status = await json(path, { signal });
    const arriving = !first;
    if (!first?.done) first = { done: status.progress.done, time: performance.now() };
    const ended = showStatus(status, first);
    if (arriving) {
      $("study-name").focus();
      showOutline(path, signal).catch(showError);
    }
    return ended;
  }, 300, signal);
  if (status.progress.done > 0) await showResult(path, status, signal);
}

async function showOutline(path, signal) {
  const { description, diagrams } = await json(`${path}/outline`, { signal });
  Object.assign($("description"), { textContent: description, hidden: !description });
  showFlows($("study-flows"), diagrams);
  $("model").hidden = false;
}

function showStatus({ name, state, progress, message, reuse }, first) {
  const ended = !["queued", "running"].includes(state);
  const rate = (progress.done - first.done) / (performance.now() - first.time);
  const left = !ended && rate > 0 ? `, about ${duration((progress.total - progress.done) / rate)} left` : "";
  const done = state === "done" ? "" : `${count(progress.done)} of `;
  document.title = `${name} - mprk-service`;
  $("study").hidden = false;
  $("study-name").textContent = name;
  // A partial result counts its own runs. It knows all the infeasible ones, and progress only those that were reached.
  const isPartial = ended && state !== "done" && progress.done > 0;
  $("state").textContent = isPartial ? state : `${state}: ${done}${counted(progress.total, "run")}${left}`;
  Object.assign($("progress"), { max: progress.total, value: progress.done, hidden: ended });
  Object.assign($("message"), { textContent: message, hidden: !message });
  Object.assign($("reuse"), { textContent: reuse, hidden: !reuse });
  $("cancel").hidden = ended;
  return ended;
}

function duration(milliseconds) {
  const seconds = Math.ceil(milliseconds / 1000);
  return seconds < 100 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
}
