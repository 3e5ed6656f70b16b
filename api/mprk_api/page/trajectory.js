// The runs that were clicked, beside the reference.

import { link, withQuery } from "./api.js";
import { $, element, fillSelect, guarded, keepingFocus } from "./dom.js";

const MOST_SCHEMES = 8;

export class Trajectory {
  // `refresh` is called after each change.
  constructor({ path, linked, selection, signal }, axis, refresh) {
    Object.assign(this, { path, selection, signal, axis, refresh });
    this.schemes = linked.getAll("scheme");
    this.species = linked.getAll("species");
    this.problem = linked.get("on");
    this.step = linked.get("at");
    $("compare").checked = this.schemes.length > 1;
    $("scale").value = linked.get("scale") ?? "";
    $("scale").onchange = $("trajectory-format").onchange = guarded(refresh);
    $("species").onchange = guarded(() => (this.species.push($("species").value), refresh()));
  }

  get state() {
    return { scheme: this.schemes, species: this.species, on: this.problem, at: this.step, scale: $("scale").value };
  }

  // A row of a table or a point of a plot, which may also tell the problem and the step size.
  choose(run) {
    const kept = $("compare").checked ? this.schemes.filter((scheme) => scheme !== run.scheme) : [];
    this.schemes = [...kept, run.scheme].slice(-MOST_SCHEMES);
    if (run.problem && run.problem !== this.problem) this.moveTo(run.problem);
    if (run[this.axis]) this.step = String(run[this.axis]).replaceAll(",", "");
    else if (this.selection()[this.axis] && !kept.length) this.step = undefined;
  }

  // Another problem may have other species.
  moveTo(problem) {
    Object.assign(this, { problem, species: [] });
  }

  async draw(plot, width) {
    const selected = this.selection();
    // Of a selected sweep, the variant that was clicked.
    const problem = !selected.problem || this.problem?.startsWith(`${selected.problem}(`) ? this.problem : selected.problem;
    const runs = { ...selected, problem, [this.axis]: this.step || selected[this.axis], scheme: this.schemes };
    const query = { ...runs, species: this.species, scale: $("scale").value };
    const format = $("trajectory-format").value;
    link($("trajectory-download"), format === "csv" ? withQuery(`${this.path}/trajectory.csv`, runs) : withQuery(`${this.path}/plots/trajectory.${format}`, query));
    keepingFocus($("chosen"), () => $("chosen").replaceChildren(...this.chips("schemes"), ...this.chips("species")), $("species"));
    const about = await plot.draw(withQuery(`${this.path}/plots/trajectory.json`, { ...query, width }), this.signal);
    if (about) fillSelect($("species"), about.species.filter((name) => !this.species.includes(name)), "", this.species.length ? "add" : "choose");
  }

  chips(list) {
    return this[list].map((name) => {
      const onclick = guarded(() => ((this[list] = this[list].filter((other) => other !== name)), this.refresh()));
      return element("button", { className: "chip", ariaLabel: `Remove ${name}`, onclick }, `${name} ×`);
    });
  }
}
