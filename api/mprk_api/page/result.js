// A result: its selectors, answer, plots and downloads.

import { answerState, setUpAnswer } from "./answer.js";
import { json, link, withQuery } from "./api.js";
import { $, fillSelect, guarded, showError } from "./dom.js";
import { exportThis, setUpExport } from "./export.js";
import { Plot } from "./plot.js";
import { Trajectory } from "./trajectory.js";

const SELECTS = ["problem", "step", "kind", "family", "metric"];
const plot = new Plot($("plot"));
const member = new Plot($("member"));

export async function showResult(path, status, signal) {
  const partial = status.state !== "done";
  const choices = await json(withQuery(`${path}/choices`, { partial }), { signal });
  const axis = choices.step_axis;
  const linked = new URLSearchParams(location.hash.slice(1));
  const selection = () => ({ partial, problem: $("problem").value, [axis]: $("step").value });
  const shared = { path, status, linked, selection, remember, signal };
  const showAnswer = setUpAnswer(shared, choose);
  const trajectory = new Trajectory(shared, axis, showTrajectory);

  $("step-name").textContent = { steps: "Steps", dt: "First step", rtol: "Tolerance" }[axis];
  fillSelect($("problem"), [...new Set([...choices.sweeps, ...choices.problems])], linked.get("problem"), "all");
  fillSelect($("step"), choices.step_sizes, linked.get("step"), "all");
  fillSelect($("kind"), Object.keys(choices.metrics), linked.get("kind") ?? choices.first_plot);
  fillSelect($("family"), choices.families, linked.get("family"));
  fillSelect($("metric"), choices.metrics[$("kind").value], linked.get("metric"), "default");
  setUpExport(shared, choices.problems);
  plot.clear();
  member.clear();
  $("result").hidden = false;

  function remember() {
    const view = Object.fromEntries(SELECTS.map((id) => [id, $(id).value]));
    history.replaceState(null, "", withQuery("", { study: status.id, ...view, ...answerState(), ...trajectory.state }).replace("?", "#"));
  }

  function showSelection() {
    for (const kind of ["nc", "csv", "json"]) link($(`download-${kind}`), withQuery(`${path}/result.${kind}`, selection()));
    return showAnswer();
  }

  async function showPlot() {
    const kind = $("kind").value;
    $("family").parentElement.hidden = kind !== "map" || !choices.families.length;
    $("metric").parentElement.hidden = $("plot-downloads").hidden = kind === "trajectory";
    if (kind === "trajectory") return;
    const query = { ...selection(), family: kind === "map" && $("family").value, metric: $("metric").value };
    // A curve runs over all the step sizes, and a scan over all of a problem's variants.
    if (kind === "scan") query.problem = choices.sweeps.find((name) => query.problem.startsWith(`${name}(`)) ?? query.problem;
    else if (kind !== "map") delete query[axis];
    for (const format of ["svg", "png", "pdf"]) link($(`plot-${format}`), withQuery(`${path}/plots/${kind}.${format}`, query));
    await plot.draw(withQuery(`${path}/plots/${kind}.json`, { ...query, width: room(Infinity) }), signal, choose);
    plot.mark(trajectory.schemes);
  }

  // In the plot's place if that is the kind; otherwise beside it, once a scheme is chosen.
  function showTrajectory() {
    const alone = $("kind").value === "trajectory";
    remember();
    plot.mark(trajectory.schemes);
    $("plots").classList.toggle("alone", alone);
    $("trajectory").hidden = !alone && !trajectory.schemes.length;
    if (alone || $("trajectory").hidden) member.clear();
    if (!$("trajectory").hidden) return trajectory.draw(alone ? plot : member, room(alone || trajectory.schemes.length > 1 ? Infinity : 540));
  }

  async function choose(run) {
    trajectory.choose(run);
    exportThis(run);
    await showTrajectory();
    $("trajectory").scrollIntoView({ block: "nearest" });
  }

  for (const id of SELECTS) {
    $(id).onchange = guarded(() => {
      if (id === "kind") fillSelect($("metric"), choices.metrics[$("kind").value], $("metric").value, "default");
      if (id === "problem") trajectory.moveTo($("problem").value);
      if (id === "problem") exportThis({ problem: $("problem").value });
      remember();
      return Promise.all([showPlot(), ["problem", "step"].includes(id) && showSelection(), ["problem", "step", "kind"].includes(id) && showTrajectory()]);
    });
  }
  whenResized(() => Promise.all([showPlot(), showTrajectory()]).catch(showError), signal);
  await Promise.all([showPlot(), showSelection(), showTrajectory()]);
}

const room = (most) => Math.max(280, Math.min(most, $("result").clientWidth));

// Plots are laid out for the room that they have. A phone's height changes as it scrolls.
function whenResized(redraw, signal) {
  let timer, width = innerWidth;
  addEventListener("resize", () => {
    if (width === innerWidth) return;
    width = innerWidth;
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || redraw(), 200);
  }, { signal });
}
