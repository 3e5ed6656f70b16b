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

export class Editor {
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
        cm.autocompletion({ override: [(context) => this.complete?.(context) ?? null], icons: false }),
        // Tab is left alone, so that it moves on to the next control.
        cm.keymap.of([{ key: "Mod-Enter", run: () => (onRun(), true) }, ...cm.defaultKeymap, ...cm.historyKeymap]),
        cm.EditorView.contentAttributes.of({ "aria-labelledby": "study-label", "aria-describedby": "check" }),
        cm.EditorView.updateListener.of((update) => update.docChanged && onChange()),
      ],
    });
  }

  get text() {
    return this.view.state.doc.toString();
  }

  set text(text) {
    this.view.dispatch({ changes: { from: 0, to: this.view.state.doc.length, insert: text }, selection: { anchor: 0 }, scrollIntoView: true });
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
