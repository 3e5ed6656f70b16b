// A new study, which is checked while it is typed.

import { json } from "./api.js";
import { $, count, counted, element, fillSelect, guarded, latestOnly, showError } from "./dom.js";
import { Editor } from "./editor.js";
import { showFlows } from "./flows.js";
import { takeUploads } from "./upload.js";

const nextCheck = latestOnly();
const editor = new Editor(changed, () => $("editor").requestSubmit());
let examples, typingTimer, draft = sessionStorage.getItem("mprk-draft");

export function setDraft(text) {
  draft = text;
  try {
    sessionStorage.setItem("mprk-draft", text);
  } catch {
    sessionStorage.removeItem("mprk-draft"); // too large to keep, and an older one would mislead
  }
}

export async function showDraft(signal) {
  if (!examples) {
    const [studies, schema, families] = await Promise.all(["/examples", "/study.schema.json", "/schemes"].map((path) => json(path, { signal })));
    examples = studies;
    editor.learn(schema, families);
    fillSelect($("example"), Object.keys(examples), "", "choose");
  }
  editor.text = draft ?? examples.flu;
  check();
}

function changed() {
  setDraft(editor.text);
  $("example").value = Object.keys(examples).find((name) => examples[name] === draft) ?? "";
  $("check").ariaBusy = $("draft-flows").ariaBusy = "true";
  nextCheck(); // the reply for an older text is of no use
  clearTimeout(typingTimer);
  typingTimer = setTimeout(check, 400);
}

async function check() {
  clearTimeout(typingTimer);
  try {
    const study = await json("/outline", { method: "POST", body: editor.text, signal: nextCheck() });
    const feasible = study.feasible_schemes < study.schemes ? ` (${count(study.feasible_schemes)} feasible)` : "";
    const size =
      `${counted(study.runs, "run")}: ${counted(study.problems, "problem")} × ` +
      `${counted(study.schemes, "scheme")}${feasible} × ${counted(study.step_sizes, "step size")}`;
    showCheck([size, ...(study.verified ?? []).map(({ text }) => element("div", { className: "verified" }, text))], [], study.diagrams);
  } catch (error) {
    showFaults(error);
  }
}

function showFaults(error) {
  if (error.name === "AbortError") return;
  if (!error.status || error.status === 401) {
    showCheck([], [], []);
    return showError(error);
  }
  const faults = error.faults.length ? error.faults : [{ field: "study", detail: error.message }];
  const items = faults
    .toSorted((a, b) => (a.line ?? 1e9) - (b.line ?? 1e9))
    .map(({ field, detail, line }) => {
      const place = line
        ? element("button", { type: "button", className: "link", onclick: () => editor.select(line) }, `line ${line}: ${field}`)
        : element("b", {}, field);
      return element("div", { className: "fault" }, place, element("pre", {}, detail));
    });
  showCheck(items, faults, []);
}

function showCheck(content, faults, diagrams) {
  $("check").replaceChildren(...content);
  editor.mark(faults);
  showFlows($("draft-flows"), diagrams);
  $("check").ariaBusy = $("draft-flows").ariaBusy = "false";
}

takeUploads(editor);
$("example").onchange = () => {
  if (!$("example").value) return;
  editor.text = examples[$("example").value];
  check();
};
$("editor").onsubmit = guarded(async () => {
  if ($("run").disabled) return;
  $("run").disabled = true;
  try {
    location.hash = `study=${(await json("/studies", { method: "POST", body: editor.text })).id}`;
  } catch (error) {
    showFaults(error);
  } finally {
    $("run").disabled = false;
  }
});
