// Files from the user's machine. Their content goes into the text, so that the study is whole.
// Where the text names the file, the content takes the name's place.

import { json, withQuery } from "./api.js";
import { $, explain, guarded } from "./dom.js";
import { ensureSyntaxTree, foldEffect } from "./vendor/libraries.js";

export function takeUploads(editor) {
  $("upload").onchange = guarded(async () => {
    const [file] = $("upload").files;
    if (!file) return;
    $("columns").hidden = true;
    explain("upload", "");
    try {
      const text = decoded(new Uint8Array(await file.arrayBuffer()));
      if (text.trimStart().startsWith("<")) addSbml(editor, file.name, text);
      else if (/\.(ya?ml|json)$/i.test(file.name)) editor.text = text;
      else if (naming(editor, "file", file.name)?.under === "variants") await addVariants(editor, file);
      else await addTable(editor, file, text);
    } catch (error) {
      explain("upload", error.message);
    } finally {
      $("upload").value = "";
    }
  });
}

function decoded(bytes) {
  const zero = bytes.subarray(0, 4).indexOf(0);
  if (zero >= 0) return new TextDecoder(zero % 2 ? "utf-16le" : "utf-16be").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

// The first mapping in which `key` names the file: its range, its entries with theirs, and its own key.
function naming({ view: { state } }, key, name) {
  let found;
  ensureSyntaxTree(state, state.doc.length, 2000)?.iterate({
    enter({ node }) {
      if (found || !node.name.endsWith("Mapping")) return;
      const entries = node.getChildren("Pair").map(({ firstChild, lastChild: { from, to } }) => {
        const [label, written] = [state.sliceDoc(firstChild.from, firstChild.to), state.sliceDoc(from, to)];
        return [unquoted(label), { from, to, written, value: unquoted(written) }];
      });
      const mapping = Object.fromEntries(entries);
      const under = node.parent && unquoted(state.sliceDoc(node.parent.from, node.parent.firstChild.to));
      if (mapping[key]?.value.split(/[\\/]/).pop() === name) found = { from: node.from, to: node.name === "FlowMapping" ? node.to : entries.at(-1)[1].to, mapping, under };
    },
  });
  return found;
}

const unquoted = (text) => text.trim().replace(/^(["'])(.*)\1$/, "$2");
const stem = (name) => name.replace(/\.[^.]*$/, "");

function addSbml(editor, name, xml) {
  const place = naming(editor, "sbml", name)?.mapping.sbml;
  if (place) return editor.view.dispatch({ changes: { from: place.from, to: place.to, insert: JSON.stringify(xml) } });
  const start = `name: ${JSON.stringify(stem(name))}
schemes: [MPRK22(1), MPRK43II(1/2), RODAS4mp]
steps: [100, 300, 1000]
problems:
  - t_span: [0, 100]  # SBML holds no time span: give yours
    sbml: |`;
  editor.text = `${start}\n${xml.trim().replace(/\r\n?/g, "\n").replace(/^/gm, "      ")}\n`;
  editor.view.dispatch({ effects: foldEffect.of({ from: start.length, to: editor.view.state.doc.length - 1 }) });
}

async function addVariants(editor, file) {
  const column = naming(editor, "file", file.name).mapping.columns?.value.split(/[\s,[\]"'-]+/).filter(Boolean);
  const variants = await json(withQuery("/variants", { column }), { method: "POST", body: file });
  const { from, to } = naming(editor, "file", file.name); // the text may have moved meanwhile
  editor.view.dispatch({ changes: { from, to, insert: JSON.stringify(variants) } });
}

async function addTable(editor, file, text) {
  async function read(x, y) {
    const columns = await json(withQuery("/columns", { x, y }), { method: "POST", body: file });
    return `x: [${columns.x.join(", ")}], y: [${columns.y.join(", ")}]`;
  }
  const named = naming(editor, "file", file.name);
  if (named?.mapping.x && named.mapping.y) {
    const { x, y, file: _, ...others } = named.mapping;
    const entries = [...Object.entries(others).map(([key, { written }]) => `${key}: ${written}`), await read(x.value, y.value)];
    const { from, to } = naming(editor, "file", file.name); // the text may have moved meanwhile
    return editor.view.dispatch({ changes: { from, to, insert: `{${entries.join(", ")}}` } });
  }
  const lines = text.split(/[\r\n]+/, 6).map((line) => line.slice(0, 200));
  const header = lines.map((line) => line.split(/[,;\t]/).map(unquoted).filter(Boolean)).find((cells) => cells.length > 1) ?? [];
  $("column-x").value = header[0] ?? "";
  $("column-y").value = header[1] ?? "";
  $("columns-preview").textContent = lines.join("\n");
  $("columns").hidden = false;
  $("columns").onsubmit = guarded(async () => {
    try {
      const name = stem(file.name).replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^(?=\d)/, "_");
      insertTable(editor, `${name}: {${await read($("column-x").value, $("column-y").value)}}`);
      $("columns").hidden = true;
      explain("upload", "");
    } catch (error) {
      explain("upload", error.message);
    }
  });
}

// Into the problem that holds the cursor, or else the first one.
function insertTable({ view }, table) {
  const { state } = view;
  const problems = [];
  ensureSyntaxTree(state, state.doc.length, 2000)?.iterate({
    enter({ node }) {
      const keys = new Map(node.getChildren("Pair").map((pair) => [unquoted(state.sliceDoc(pair.from, pair.firstChild.to)), pair]));
      if (keys.has("species")) problems.push({ node, keys });
    },
  });
  const cursor = state.selection.main.head;
  const problem = problems.find(({ node }) => node.from <= cursor && cursor <= node.to) ?? problems[0];
  if (!problem) throw new Error("A table belongs to a problem of your own. Write its species first.");
  const first = problem.keys.get("tables")?.lastChild.getChild("Pair");
  const next = first ?? problem.keys.get("species");
  const indent = `\n${" ".repeat(next.from - state.doc.lineAt(next.from).from)}`;
  const inBrackets = next.parent.name === "FlowMapping";
  const entry = first ? table : inBrackets ? `tables: {${table}}` : `tables:${indent}  ${table}`;
  view.dispatch({ changes: { from: next.from, insert: entry + (inBrackets ? ", " : indent) } });
}
