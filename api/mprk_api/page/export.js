// One step of a scheme as source code, to take home.

import { download, withQuery } from "./api.js";
import { $, fillSelect, guarded } from "./dom.js";

let picked;

export function setUpExport({ path, selection }, problems) {
  const explain = (message) => Object.assign($("export-fault"), { textContent: message, hidden: !message });
  const reset = () => {
    explain("");
    $("export-events").checked = false;
    $("export-events").parentElement.hidden = true;
  };
  picked = undefined;
  reset();
  fillSelect($("export-problem"), problems, selection().problem);
  fillSelect($("export-scheme"), []);
  $("export").oninput = (event) => (event.target === $("export-problem") ? reset() : explain(""));
  $("export-scheme").onchange = () => (picked = $("export-scheme").value);
  $("export").onsubmit = guarded(async () => {
    const query = {
      partial: selection().partial,
      problem: $("export-problem").value,
      scheme: $("export-scheme").value,
      name: $("export-name").value.trim(),
      without_events: $("export-events").checked,
    };
    explain("");
    try {
      await download(withQuery(`${path}/export.${$("export-language").value}`, query));
    } catch (error) {
      if (!error.faults?.length) throw error;
      explain(error.faults.map(({ field, detail }) => `${field}: ${detail}`).join(" "));
      if (error.faults.some(({ field }) => field === "events")) $("export-events").parentElement.hidden = false;
    }
  });
}

// Those of the answer's first table, which starts with the best. The one last picked goes first.
export function offerSchemes(table) {
  const listed = table?.rows.map((row) => row[table.headings.indexOf("scheme")]) ?? [];
  fillSelect($("export-scheme"), [...new Set([picked, ...listed])].filter(Boolean));
}

// Follow what was picked elsewhere on the page.
export function exportThis({ problem, scheme }) {
  picked = scheme ?? picked;
  for (const [select, value] of [[$("export-problem"), problem], [$("export-scheme"), scheme]]) {
    if (!value || value === select.value) continue;
    fillSelect(select, [...new Set([...[...select.options].map((option) => option.value), value])], value);
    select.dispatchEvent(new Event("input", { bubbles: true }));
  }
}
