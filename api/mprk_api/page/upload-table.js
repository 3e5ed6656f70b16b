// A CSV file as a table of a problem. The server reads it, as it is read for a study that names it.

import { json, withQuery } from "./api.js";
import { $, explain, fillSelect, guarded } from "./dom.js";
import { mappings, naming, stem } from "./mappings.js";
import { tableParts } from "./table.js";

export async function addTable(editor, file) {
  const read = (x, y) => json(withQuery("/points", { x, y }), { method: "POST", body: file });
  const named = naming(editor, "file", file.name)?.entries;
  if (named?.has("x") && named.has("y")) {
    const points = await read(named.get("x").value, named.get("y").value);
    return setPoints(editor, naming(editor, "file", file.name), points); // the text may have moved meanwhile
  }
  const columns = await json("/columns", { method: "POST", body: file });
  $("columns-preview").replaceChildren(...tableParts({ ...columns, title: `The first rows of ${file.name}`, text_columns: [] }));
  fillSelect($("column-x"), columns.headings, columns.headings[0]);
  fillSelect($("column-y"), columns.headings, columns.headings[1]);
  $("table-name").value = naming(editor, "file", file.name)?.under ?? stem(file.name).replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^(?=\d)/, "_");
  const name = () => $("table-name").value.trim();
  const nameTheAction = () => ($("add-table").textContent = tablesOf(editor)?.entries.has(name()) ? `Replace the table ${name()}` : "Add as a table");
  nameTheAction();
  $("columns").oninput = $("columns").onpointerenter = nameTheAction;
  $("columns").hidden = false;
  $("columns").onsubmit = guarded(async () => {
    try {
      if (!/^[\p{L}_][\p{L}\p{N}_]*$/u.test(name())) throw new Error("A table's name has letters, digits and _, and starts with no digit.");
      putTable(editor, name(), await read($("column-x").value, $("column-y").value));
      $("columns").hidden = true;
      explain("upload", "");
    } catch (error) {
      explain("upload", error.message);
    }
  });
}

// The problem that holds the cursor, or else the first one.
function problemOf(editor) {
  const problems = mappings(editor).filter(({ entries, under }) => entries.has("species") && !["judge", "save"].includes(under));
  const cursor = editor.view.state.selection.main.head;
  return problems.find(({ from, to }) => from <= cursor && cursor <= to) ?? problems[0];
}

const valueOf = (editor, entry) => entry && mappings(editor).find(({ from }) => from === entry.from);
const tablesOf = (editor) => valueOf(editor, problemOf(editor)?.entries.get("tables"));
const listed = (numbers) => `[${numbers.join(", ")}]`;

function putTable(editor, name, points) {
  const problem = problemOf(editor);
  if (!problem) throw new Error("A table belongs to a problem of your own. Write its species first.");
  const tables = tablesOf(editor);
  const table = `{x: ${listed(points.x)}, y: ${listed(points.y)}}`;
  const change = (changes) => editor.view.dispatch({ changes });
  if (tables?.entries.has(name)) {
    const entry = tables.entries.get(name), old = valueOf(editor, entry);
    if (old) return setPoints(editor, old, points);
    return change({ from: entry.pair.from, to: entry.to, insert: `${name}: ${table}` });
  }
  if (tables?.entries.size) return change(inFront(editor, tables, `${name}: ${table}`));
  const empty = problem.entries.get("tables"), all = `tables: {${name}: ${table}}`;
  change(empty ? { from: empty.pair.from, to: empty.to, insert: all } : inFront(editor, problem, all, "species"));
}

// Its other keys, such as period, stay.
function setPoints(editor, table, points) {
  const changes = ["x", "y"].map((key) => {
    const entry = table.entries.get(key), text = `${key}: ${listed(points[key])}`;
    return entry ? { from: entry.pair.from, to: entry.to, insert: text } : inFront(editor, table, text);
  });
  const entries = [...table.entries.values()], at = entries.indexOf(table.entries.get("file"));
  // The file's name goes, with the separator on one side of it.
  if (at >= 0 && entries[at + 1]) changes.push({ from: entries[at].pair.from, to: entries[at + 1].pair.from });
  else if (at > 0) changes.push({ from: entries[at - 1].to, to: entries[at].to });
  else if (at === 0) changes.push({ from: entries[0].pair.from, to: entries[0].to });
  editor.view.dispatch({ changes });
}

// The change that puts a pair before the entry `key` of a mapping, or before its first.
function inFront({ view: { state } }, { entries, inBraces }, pair, key = [...entries.keys()][0]) {
  const { from } = entries.get(key).pair;
  return { from, insert: pair + (inBraces ? ", " : `\n${" ".repeat(from - state.doc.lineAt(from).from)}`) };
}
