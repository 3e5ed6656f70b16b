// The choice of two columns of a CSV file, for a table of a problem.

import { $, fillSelect, guarded } from "./dom.js";
import { tableParts } from "./table.js";

export function offerTable({ file, headings, rows, name, problem, problems }, add) {
  $("columns-preview").replaceChildren(...tableParts({ title: `The first rows of ${file}`, headings, rows, text_columns: [] }));
  fillSelect($("column-x"), headings, headings[0]);
  fillSelect($("column-y"), headings, headings[1]);
  $("table-problem").replaceChildren(...problems.map((each, i) => new Option(each.name, i, false, i === problem)));
  $("table-problem").parentElement.hidden = problems.length < 2;
  $("table-name").value = name;
  const choice = () => ({ name: $("table-name").value.trim(), x: $("column-x").value, y: $("column-y").value, problem: $("table-problem").selectedIndex });
  $("columns").oninput = () => {
    const { name, problem } = choice();
    $("add-table").textContent = problems[problem].tables.includes(name) ? `Replace the table ${name}` : "Add as a table";
  };
  $("columns").oninput();
  $("columns").onsubmit = guarded(() => add(choice()));
  $("no-table").onclick = () => ($("columns").hidden = true);
}
