// The recommendation and its tables, with the fields that change them.

import { json, withQuery } from "./api.js";
import { $, element, explain, guarded, keepingFocus, latestOnly, showError, withWholeNumbers } from "./dom.js";
import { tableParts } from "./table.js";

const FIELDS = ["require", "error", "search"];
const PARTS = ["cautions", "recommendation", "verdict", "notes", "statuses", "outputs", "highlights", "ranking", "everywhere", "cheapest"];
const FIRST_ROWS = 10, MOST_ROWS = 5000;

// Returns `show`, which shows it anew, and `state`: what the answer on the screen was asked with.
export function setUpAnswer({ path, status, linked, selection, remember, signal }, onScheme, onSchemes) {
  const next = latestOnly();
  const applied = Object.fromEntries(FIELDS.map((id) => [id, linked.get(id) ?? ""]));
  const state = () => ({ ...applied, allow_negative: $("allow_negative").checked, by: $("by").value });
  let top = FIRST_ROWS, typingTimer;

  async function show() {
    const turn = next(signal);
    $("answer").ariaBusy = "true";
    try {
      const answer = await ask(turn);
      keepingFocus($("answer"), () => fill(answer), $("search"));
    } catch (error) {
      if (turn.aborted) return;
      clear();
      if (error.status && error.status !== 401) $("notes").append(element("p", { className: "fault" }, error.message));
      else showError(error);
    }
    $("answer").ariaBusy = "false";
  }

  // A field that is refused says why, and the rest goes on without it.
  async function ask(turn) {
    try {
      return await json(withQuery(`${path}/answer`, { ...selection(), ...state(), top }), { signal: turn });
    } catch (error) {
      const fault = error.faults?.find(({ field }) => applied[field]);
      if (!fault) throw error;
      explain(fault.field, `Not applied: ${fault.detail}`);
      applied[fault.field] = "";
      remember();
      return ask(turn);
    }
  }

  function fill(answer) {
    for (const id of ["cautions", "verdict", "everywhere"]) $(id).replaceChildren(...withWholeNumbers(answer[id]));
    $("recommendation").replaceChildren(...answer.paragraphs.map(withBoldLead));
    $("statuses").textContent = answer.runs;
    $("notes").replaceChildren(...answer.notes.map((note) => element("p", { className: "note" }, ...withWholeNumbers(note))));
    $("message").hidden = !status.message || answer.message === status.message;
    $("outputs").replaceChildren(...(answer.outputs ? tableParts(answer.outputs, onScheme) : []));
    $("highlights").replaceChildren(...answer.tables.flatMap((table) => tableParts(table, onScheme)));
    $("ranking").replaceChildren(...tableParts({ ...answer.ranking, note: "" }, onScheme));
    const [best] = answer.tables;
    onSchemes([answer.advised, ...(best?.rows.map((row) => row[best.headings.indexOf("scheme")]) ?? [])]);
    $("more").hidden = top >= Math.min(answer.found, MOST_ROWS);
    $("cheapest").replaceChildren(...(answer.cheapest ? tableParts(answer.cheapest, onScheme) : []));
  }

  const clear = () => PARTS.forEach((id) => $(id).replaceChildren());
  const applying = (...ids) => guarded(() => {
    for (const id of ids) {
      applied[id] = $(id).value.trim();
      explain(id, "");
    }
    remember();
    return show();
  });
  clear();
  for (const id of FIELDS) {
    $(id).value = applied[id];
    explain(id, "");
  }
  $("allow_negative").checked = linked.has("allow_negative");
  $("by").value = linked.get("by") === "cost" ? "cost" : "";
  $("all").open = linked.has("search");
  $("conditions").onsubmit = $("target").onsubmit = applying("require", "error");
  $("allow_negative").onchange = $("by").onchange = applying();
  $("search").oninput = (event) => {
    top = FIRST_ROWS;
    clearTimeout(typingTimer);
    typingTimer = setTimeout(() => signal.aborted || applying("search")(event), 300);
  };
  $("more").onclick = guarded(() => ((top = Math.min(5 * top, MOST_ROWS)), show()));
  return { show, state };
}

function withBoldLead(text) {
  const [first] = text.split(/(?<=\.) (?=\p{Lu})/u);
  return element("p", {}, element("strong", {}, first), ...withWholeNumbers(text.slice(first.length)));
}
