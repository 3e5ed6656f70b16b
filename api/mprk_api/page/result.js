// A result: its selectors, answer, plots and downloads.

import { setUpAnswer } from "./answer.js";
import { json, link, withQuery } from "./api.js";
import { $, fillSelect, guarded, keepingFocus, showError } from "./dom.js";
import { Export } from "./export.js";
import { Plot } from "./plot.js";
import { Trajectory } from "./trajectory.js";

const SELECTS = ["problem", "step", "kind", "family", "metric", "saved", "band-scale"];
const plot = new Plot($("plot"));
const member = new Plot($("member"));

export async function showResult(path, status, signal) {
  const partial = status.state !== "done";
  const choices = await json(withQuery(`${path}/choices`, { partial }), { signal });
  const axis = choices.step_axis;
  const linked = new URLSearchParams(location.hash.slice(1));
  const selection = () => ({ partial, problem: $("problem").value, [axis]: $("step").value });
  const shared = { path, status, linked, selection, remember, signal };
  const answer = setUpAnswer(shared, choose, (schemes) => toExport.offerSchemes(schemes));
  const trajectory = new Trajectory(shared, axis, showTrajectory);

  $("step-name").textContent = { steps: "Steps", dt: "First step", rtol: "Tolerance" }[axis];
  fillSelect($("problem"), [...new Set([...choices.sweeps, ...choices.problems])], linked.get("problem"), "all");
  fillSelect($("step"), choices.step_sizes, linked.get("step"), "all");
  fillSelect($("kind"), Object.keys(choices.metrics), linked.get("kind") ?? choices.first_plot);
  fillSelect($("family"), choices.families, linked.get("family"));
  fillSelect($("metric"), choices.metrics[$("kind").value], linked.get("metric"), "default");
  fillSelect($("saved"), linked.getAll("saved"), linked.get("saved"), "all");
  $("band-scale").value = linked.get("band-scale") ?? "";
  $("by").options[0].text = axis === "rtol" ? "equal tolerance" : "equal steps";
  $("download-label").textContent = partial ? "Download the partial result" : "Download";
  const toExport = new Export(shared, choices);
  plot.clear();
  member.clear();
  $("result").hidden = false;

  function remember() {
    if (signal.aborted) return; // the address is another view's by now
    const view = Object.fromEntries(SELECTS.map((id) => [id, $(id).value]));
    history.replaceState(null, "", withQuery("", { study: status.id, ...view, ...answer.state(), ...trajectory.state, ...toExport.state }).replace("?", "#"));
  }

  function showSelection() {
    for (const kind of ["nc", "csv", "json"]) link($(`download-${kind}`), withQuery(`${path}/result.${kind}`, selection()));
    link($("download-tex"), withQuery(`${path}/result.tex`, selection()), { mayBeRefused: true });
    return answer.show();
  }

  async function showPlot() {
    const kind = $("kind").value;
    $("family").parentElement.hidden = kind !== "map" || !choices.families.length;
    $("metric").parentElement.hidden = kind === "trajectory" || kind === "band";
    $("saved").parentElement.hidden = $("band-scale").parentElement.hidden = kind !== "band";
    $("plot-downloads").hidden = kind === "trajectory";
    if (kind === "trajectory") return;
    const query = { ...selection(), family: kind === "map" && $("family").value, metric: $("metric").value };
    // A curve runs over all the step sizes, and a scan or a band over all of a problem's variants.
    if (kind === "scan" || kind === "band") query.problem = choices.sweeps.find((name) => query.problem.startsWith(`${name}(`)) ?? query.problem;
    else if (kind !== "map") delete query[axis];
    if (kind === "band") Object.assign(query, { species: $("saved").value, scale: $("band-scale").value });
    for (const format of ["svg", "png", "pdf"]) link($(`plot-${format}`), withQuery(`${path}/plots/${kind}.${format}`, query));
    const about = await plot.draw(withQuery(`${path}/plots/${kind}.json`, { ...query, width: room(Infinity) }), signal, choose);
    if (kind === "band" && about) fillSelect($("saved"), about.species, $("saved").value, "all");
    plot.mark(trajectory.schemes);
  }

  // In the plot's place if that is the kind; otherwise beside it, once a scheme is chosen.
  function showTrajectory() {
    const alone = $("kind").value === "trajectory";
    remember();
    plot.mark(trajectory.schemes);
    $("plots").classList.toggle("alone", alone);
    keepingFocus($("trajectory"), () => ($("trajectory").hidden = !alone && !trajectory.schemes.length), $("plot"));
    if (alone || $("trajectory").hidden) member.clear();
    if (!$("trajectory").hidden) return trajectory.draw(alone ? plot : member, room(alone || trajectory.schemes.length > 1 ? Infinity : 540));
  }

  async function choose(run) {
    trajectory.choose(run);
    await Promise.all([toExport.follow(run), showTrajectory()]);
    // Whoever walks a plot with the keys must go on seeing it.
    if (!$("plot").matches(":focus-visible")) $("trajectory").scrollIntoView({ block: "nearest" });
  }

  for (const id of SELECTS) {
    $(id).onchange = guarded(() => {
      $("notice").hidden = true; // a refusal was of the selection before
      if (id === "kind") fillSelect($("metric"), choices.metrics[$("kind").value], $("metric").value, "default");
      if (id === "problem") trajectory.moveTo($("problem").value);
      if (id === "problem") $("saved").value = ""; // another problem may have other species
      if (id === "step") trajectory.step = undefined;
      const followed = id === "problem" && toExport.follow({ problem: $("problem").value || undefined });
      remember();
      return Promise.all([followed, showPlot(), ["problem", "step"].includes(id) && showSelection(), ["problem", "step", "kind"].includes(id) && showTrajectory()]);
    });
  }
  whenResized(() => Promise.all([showPlot(), showTrajectory()]).catch(showError), signal);
  await Promise.all([toExport.follow({}), showPlot(), showSelection(), showTrajectory()]);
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
