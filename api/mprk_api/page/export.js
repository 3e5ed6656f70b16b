// One step of a scheme, or a whole solver, as source code, to take home.

import { download, json, withQuery } from "./api.js";
import { $, fillSelect, guarded } from "./dom.js";

export class Export {
  constructor({ path, linked, selection, remember, signal }, choices) {
    Object.assign(this, { path, selection, signal, choices, offered: [] });
    this.scheme = linked.get("export") ?? linked.getAll("scheme").at(-1);
    $("export-form").value = choices.step_axis === "rtol" ? "solver" : "step"; // as the study ran it
    this.#offerProblems(choices.problems);
    this.offerSchemes([]);
    $("export").oninput = () => explain("");
    $("export-scheme").onchange = () => ((this.scheme = $("export-scheme").value), remember());
    $("export-problem").onchange = guarded(() => this.follow({ problem: $("export-problem").value }).then(remember));
    $("export").onsubmit = guarded(() => this.#download());
    this.problem = linked.get("export_on") ?? linked.get("on") ?? selection().problem;
  }

  get state() {
    return { export: this.scheme, export_on: this.problem };
  }

  // The one that was picked goes first. Without one, the first of these is chosen.
  offerSchemes(schemes) {
    this.offered = schemes;
    fillSelect($("export-scheme"), [...new Set([this.scheme, ...schemes])].filter(Boolean));
  }

  // What was picked elsewhere on the page. A step is of one model, so a sweep gives one of its variants.
  async follow({ problem = this.problem, scheme = this.scheme }) {
    Object.assign(this, { problem, scheme });
    this.offerSchemes(this.offered);
    if (!this.choices.sweeps.includes(problem)) return this.#offerProblems(this.choices.problems, problem);
    const { problems } = await json(withQuery(`${this.path}/choices`, { partial: this.selection().partial, problem }), { signal: this.signal });
    if (problem === this.problem) this.#offerProblems(problems, problems.includes($("export-problem").value) ? $("export-problem").value : problems[0]);
  }

  #offerProblems(problems, chosen) {
    fillSelect($("export-problem"), [...new Set([...problems, chosen])].filter(Boolean), chosen);
    if (chosen && chosen === this.shown) return;
    this.shown = chosen;
    explain("");
    $("export-events").checked = false;
    $("export-events").parentElement.hidden = true;
  }

  async #download() {
    const query = {
      partial: this.selection().partial,
      problem: $("export-problem").value,
      scheme: $("export-scheme").value,
      name: $("export-name").value.trim(),
      solver: $("export-form").value === "solver",
      without_events: $("export-events").checked,
    };
    explain("");
    $("export").ariaBusy = "true"; // a large solver takes seconds
    try {
      await download(withQuery(`${this.path}/export.${$("export-language").value}`, query));
    } catch (error) {
      if (!error.faults?.length) throw error;
      if (error.faults.some(({ field }) => field === "events")) $("export-events").parentElement.hidden = false;
      explain(error.faults.map(({ field, detail }) => `${field}: ${detail}`).join(" "));
      $("export-fault").scrollIntoView({ block: "nearest" });
    } finally {
      $("export").ariaBusy = "false";
    }
  }
}

const explain = (message) => Object.assign($("export-fault"), { textContent: message, hidden: !message });
