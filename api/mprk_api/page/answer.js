// The recommendation and its tables, with the fields that change them.

import { json, withQuery } from "./api.js";
import { $, element, explain, guarded, latestOnly, showError } from "./dom.js";
import { offerSchemes } from "./export.js";
import { tableParts } from "./table.js";

const FIELDS = ["require", "error", "search"];
const PARTS = ["recommendation", "verdict", "notes", "statuses", "outputs", "highlights", "ranking", "everywhere", "cheapest"];
const FIRST_ROWS = 10, MOST_ROWS = 5000;

// Returns the function that shows it anew.
export function setUpAnswer({ path, status, linked, selection, remember, signal }, onScheme) {
  const next = latestOnly();
  let top = FIRST_ROWS, typingTimer;

  async function show() {
    const query = { ...selection(), top, allow_negative: $("allow_negative").checked };
    for (const id of FIELDS) {
      query[id] = $(id).value.trim();
      explain(id, "");
    }
    const turn = next(signal);
    $("answer").ariaBusy = "true";
    try {
      fill(await ask(query, turn));
    } catch (error) {
      if (turn.aborted) return;
      clear();
      if (error.status && error.status !== 401) $("notes").append(element("p", { className: "fault" }, error.message));
      else showError(error);
    }
    $("answer").ariaBusy = "false";
  }

  // A field that is refused says why, and the rest goes on without it.
  async function ask(query, turn) {
    try {
      return await json(withQuery(`${path}/answer`, query), { signal: turn });
    } catch (error) {
      const fault = error.faults?.find(({ field }) => FIELDS.includes(field) && query[field]);
      if (!fault) throw error;
      explain(fault.field, `Not applied: ${fault.detail}`);
      return ask({ ...query, [fault.field]: "" }, turn);
    }
  }

  function fill(answer) {
    $("recommendation").textContent = answer.recommendation;
    $("verdict").textContent = answer.verdict;
    $("statuses").textContent = answer.runs;
    $("notes").replaceChildren(...answer.notes.map((note) => element("p", { className: "note" }, note)));
    $("message").hidden = !status.message || answer.message === status.message;
    $("outputs").replaceChildren(...(answer.outputs ? tableParts(answer.outputs, onScheme) : []));
    $("everywhere").textContent = answer.everywhere;
    $("highlights").replaceChildren(...answer.tables.flatMap((table) => tableParts(table, onScheme)));
    $("ranking").replaceChildren(...tableParts({ ...answer.ranking, note: "" }, onScheme));
    offerSchemes(answer.tables[0]);
    $("more").hidden = top >= Math.min(answer.found, MOST_ROWS);
    $("cheapest").replaceChildren(...(answer.cheapest ? tableParts(answer.cheapest, onScheme) : []));
  }

  const clear = () => PARTS.forEach((id) => $(id).replaceChildren());
  const apply = guarded(() => (remember(), show()));
  clear();
  for (const id of FIELDS) $(id).value = linked.get(id) ?? "";
  $("allow_negative").checked = linked.has("allow_negative");
  $("all").open = linked.has("search");
  $("conditions").onsubmit = $("target").onsubmit = $("allow_negative").onchange = apply;
  $("search").oninput = (event) => {
    top = FIRST_ROWS;
    clearTimeout(typingTimer);
    typingTimer = setTimeout(() => signal.aborted || apply(event), 300);
  };
  $("more").onclick = guarded(() => ((top = Math.min(5 * top, MOST_ROWS)), show()));
  return show;
}

export const answerState = () => ({
  ...Object.fromEntries(FIELDS.map((id) => [id, $(id).value.trim()])),
  allow_negative: $("allow_negative").checked,
});
