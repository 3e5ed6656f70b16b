// A new study, which is checked while it is typed.

import { json, withQuery } from "./api.js";
import { $, count, counted, element, explain, fillSelect, guarded, latestOnly, showError } from "./dom.js";
import { Editor } from "./editor.js";
import { showFlows } from "./flows.js";
import { SetAside } from "./set-aside.js";
import { keep, kept } from "./tab-storage.js";
import { takeUploads } from "./upload.js";

const nextCheck = latestOnly();
const editor = new Editor(changed, () => $("editor").requestSubmit());
const setAside = new SetAside((text) => (openDraft(text, { isUnsaved: true }), editor.view.focus()));
let examples = {}, typingTimer, started = false;
let unsaved = false; // whether the text is nowhere else: in no file, example or study
let original; // the id of the study that it is a copy of, whose runs are reused

function remember(isUnsaved) {
  unsaved = isUnsaved && editor.text.trim() !== "" && !exampleShown();
  keep("mprk-text", { text: editor.text, unsaved, copyOf: original });
  setAside.remove(editor.text); // it is back, by its button or by Ctrl+Z
}

const exampleShown = () => Object.keys(examples).find((name) => examples[name] === editor.text);

// Every way to another study but the history leads through here, so that none overwrites work.
export function openDraft(text, { isUnsaved = false, copyOf } = {}) {
  if (unsaved && text !== editor.text) setAside.add(editor.text);
  editor.open(text, { first: !started });
  started = true;
  original = copyOf;
  $("columns").hidden = true;
  explain("upload", "");
  remember(isUnsaved);
}

export async function showDraft(signal) {
  if (!$("example").length) {
    const [studies, schema, families] = await Promise.all(["/examples", "/study.schema.json", "/schemes"].map((path) => json(path, { signal })));
    examples = studies;
    editor.learn(schema, families);
    fillSelect($("example"), Object.keys(examples), exampleShown(), "choose");
  }
  if (!started) openDraft(examples.flu);
  check();
}

function changed(undoneText) {
  if (unsaved && undoneText) setAside.add(undoneText);
  remember(true);
  $("example").value = exampleShown() ?? "";
  $("upload-note").hidden = true;
  $("check").ariaBusy = $("draft-flows").ariaBusy = "true";
  nextCheck(); // the reply for an older text is of no use
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => $("home").hidden || check(), 400);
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
      const [message, ...excerpt] = detail.split("\n");
      return element("div", { className: "fault" }, place, element("div", {}, message), element("pre", {}, excerpt.join("\n")));
    });
  showCheck(items, faults, []);
}

function showCheck(content, faults, diagrams) {
  $("check").replaceChildren(...content);
  for (const excerpt of $("check").querySelectorAll("pre")) excerpt.scrollLeft = excerpt.scrollWidth; // its caret is near the end
  editor.mark(faults);
  showFlows($("draft-flows"), diagrams);
  $("check").ariaBusy = $("draft-flows").ariaBusy = "false";
}

const stored = kept("mprk-text");
if (stored) openDraft(stored.text, { isUnsaved: stored.unsaved, copyOf: stored.copyOf });
takeUploads(editor, openDraft);
$("example").onchange = () => {
  if (!$("example").value) return;
  openDraft(examples[$("example").value]);
  check();
};
$("editor").onsubmit = guarded(async () => {
  if ($("run").disabled) return;
  $("run").disabled = true;
  try {
    const { text } = editor, { id } = await json(withQuery("/studies", { reuse: original }), { method: "POST", body: text });
    if (text === editor.text) remember(false);
    location.hash = `study=${id}`;
  } catch (error) {
    for (const fault of error.faults?.filter(({ field }) => field === "reuse") ?? []) {
      fault.detail += " Run it again to compute all its runs.";
      original = undefined;
    }
    showFaults(error);
  } finally {
    $("run").disabled = false;
  }
});
