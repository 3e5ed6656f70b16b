// The study's text in CodeMirror, with its faults marked in place.

import { completeFrom } from "./completion.js";
import { $ } from "./dom.js";
import * as cm from "./vendor/libraries.js";

const colours = cm.HighlightStyle.define([
  { tag: cm.tags.definition(cm.tags.propertyName), color: "#00558c" },
  { tag: cm.tags.string, color: "#1b6b3a" },
  { tag: cm.tags.comment, color: "#6a737d", fontStyle: "italic" },
  { tag: [cm.tags.punctuation, cm.tags.labelName], color: "#8a4b00" },
]);

const MODEL_STARTS = /^([ -]*)(?:sbml|kpp): (?:&\S+ )?\|/;

export class Editor {
  #lineEnd = "\n"; // CodeMirror keeps lines without their ends

  constructor(onChange, onRun) {
    this.view = new cm.EditorView({
      parent: $("study-text"),
      extensions: [
        cm.lineNumbers(),
        cm.lintGutter(),
        cm.foldGutter(),
        cm.history(),
        cm.yaml(),
        cm.bracketMatching(),
        cm.syntaxHighlighting(colours),
        // Nothing is selected until an arrow key does it, so Enter after a word of one's own makes a new line.
        cm.autocompletion({ override: [(context) => this.complete?.(context) ?? null], icons: false, selectOnOpen: false }),
        // A dropped file is opened, and not pasted into the middle of a line.
        cm.EditorView.domEventHandlers({ drop: (event) => event.dataTransfer.files.length > 0 }),
        // Tab is left alone, so that it moves on to the next control.
        cm.keymap.of([{ key: "Mod-Enter", run: () => (onRun(), true) }, ...cm.defaultKeymap, ...cm.historyKeymap]),
        cm.EditorView.contentAttributes.of({ "aria-labelledby": "study-label", "aria-describedby": "check" }),
        cm.EditorView.updateListener.of((update) => update.docChanged && onChange(this.#takenAwayWhole(update))),
      ],
    });
  }

  get text() {
    return this.view.state.doc.sliceString(0, undefined, this.#lineEnd);
  }

  get cursorLine() {
    const { doc, selection } = this.view.state;
    return doc.lineAt(selection.main.head).number;
  }

  // Another study. There is nothing before the first one to go back to.
  open(text, { first = false } = {}) {
    this.#lineEnd = text.includes("\r\n") ? "\r\n" : "\n";
    this.#change({ from: 0, to: this.view.state.doc.length, insert: text }, 0, cm.Transaction.addToHistory.of(!first));
  }

  // The same study with a part changed, to which the cursor goes.
  revise(text) {
    const before = this.view.state.doc.toString(), after = this.view.state.toText(text).toString();
    const shorter = Math.min(before.length, after.length);
    let from = 0, tail = 0;
    while (from < shorter && before[from] === after[from]) from++;
    while (from + tail < shorter && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
    if (before === after) return;
    this.#change({ from, to: before.length - tail, insert: after.slice(from, after.length - tail) }, from + (after[from] === "\n"));
  }

  undo() {
    cm.undo(this.view);
    this.view.focus();
  }

  // The text before an undo or a redo that has left nothing of it.
  #takenAwayWhole({ transactions, changes, startState: { doc } }) {
    let isWhole = false;
    changes.iterChangedRanges((from, to) => (isWhole = to - from === doc.length));
    const isHistory = transactions.some((each) => each.isUserEvent("undo") || each.isUserEvent("redo"));
    return isWhole && isHistory ? doc.sliceString(0, undefined, this.#lineEnd) : "";
  }

  // As one step of the history.
  #change(changes, cursor, ...annotations) {
    this.view.dispatch({ changes, selection: { anchor: cursor }, scrollIntoView: true, annotations: [cm.isolateHistory.of("full"), ...annotations] });
    this.view.dispatch({ effects: [...this.#models()].map((range) => cm.foldEffect.of(range)) });
  }

  // The ranges of SBML and KPP text, which would bury the study.
  *#models() {
    const { doc } = this.view.state;
    for (let number = 1; number <= doc.lines; number++) {
      const head = doc.line(number), indent = head.text.match(MODEL_STARTS)?.[1].length;
      if (indent === undefined) continue;
      let to = head.to;
      for (; number < doc.lines; number++) {
        const next = doc.line(number + 1), column = next.text.search(/\S/);
        if (column >= 0 && column <= indent) break;
        if (column >= 0) to = next.to;
      }
      if (to > head.to) yield { from: head.to, to };
    }
  }

  learn(schema, families) {
    this.complete = completeFrom(schema, families);
  }

  // A fault without a line is about the whole study, and has no mark.
  mark(faults) {
    const marks = faults
      .filter(({ line }) => line)
      .map(({ line, field, detail }) => {
        const { from, to, text } = this.line(line);
        return { from: from + Math.max(0, text.search(/\S/)), to, severity: "error", message: `${field}: ${detail}` };
      });
    this.view.dispatch(cm.setDiagnostics(this.view.state, marks));
  }

  select(number) {
    const { from, to } = this.line(number);
    this.view.focus();
    this.view.dispatch({ selection: { anchor: from, head: to }, scrollIntoView: true });
  }

  line(number) {
    const { doc } = this.view.state;
    return doc.line(Math.min(number, doc.lines));
  }
}
