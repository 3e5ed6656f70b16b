// A result: its selectors, ranking, plots and downloads.

import { downloadWithToken, json, token, withQuery } from "./api.js";
import { $, count, element, fillSelect, guarded, latestOnly, showError } from "./dom.js";
import { draw } from "./plot.js";
import { fillTable } from "./table.js";

const SELECTS = ["problem", "step", "kind", "family", "metric"];

export async function showResult(path, status, signal) {
  const partial = status.state !== "done";
  const choices = await json(withQuery(`${path}/choices`, { partial }), { signal });
  const linked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const kinds = Object.keys(choices.metrics).filter((kind) => kind !== "map" || choices.families.length);
  const nextRanking = latestOnly();
  let member = linked.scheme ? { scheme: linked.scheme, problem: linked.on } : null;

  const stepName = { steps: "Steps", dt: "First step", rtol: "Tolerance" }[choices.step_axis];
  $("step-name").textContent = stepName;
  fillSelect($("problem"), choices.problems, linked.problem, "all");
  fillSelect($("step"), choices.step_sizes, linked.step, "all");
  fillSelect($("kind"), kinds, linked.kind ?? choices.first_plot);
  fillSelect($("family"), choices.families, linked.family);
  fillSelect($("metric"), choices.metrics[$("kind").value], linked.metric, "default");
  $("error").value = "";
  for (const id of ["ranking", "cheapest", "verdict", "plot", "member"]) $(id).replaceChildren();
  $("result").hidden = false;

  const selection = () => ({ partial, problem: $("problem").value, [choices.step_axis]: $("step").value });

  function remember() {
    const view = Object.fromEntries(SELECTS.map((id) => [id, $(id).value]));
    history.replaceState(null, "", withQuery("", { study: status.id, ...view, scheme: member?.scheme, on: member?.problem }).replace("?", "#"));
  }

  function link(id, url, extension) {
    const name = status.name.replace(/[^\w]+/g, "-").replace(/^-|-$/g, "").slice(0, 60) || "result";
    const onclick = token.get() ? guarded(() => downloadWithToken($(id))) : null;
    Object.assign($(id), { href: url, download: `${name}.${extension}`, onclick });
  }

  async function showRanking() {
    for (const kind of ["nc", "csv", "json"]) link(`download-${kind}`, withQuery(`${path}/result.${kind}`, selection()), kind);
    const query = { ...selection(), top: 10, error: $("error").value.trim() };
    const summary = await json(withQuery(`${path}/ranking`, query), { signal: nextRanking(signal) });
    const statuses = Object.entries(summary.statuses).map(([name, runs]) => `${count(runs)} ${name}`);
    $("notice").hidden = true;
    $("verdict").textContent = summary.verdict;
    $("statuses").textContent = `Runs: ${statuses.join(", ")}.`;
    fillTable($("ranking"), summary.ranking, choose);
    fillTable($("cheapest"), summary.cheapest?.slice(0, 50) ?? [], choose);
    if (summary.cheapest?.length === 0) $("cheapest").append(element("caption", { className: "text" }, "No run reaches it."));
  }

  function showPlot() {
    const kind = $("kind").value;
    const query = { ...selection(), family: kind === "map" && $("family").value, metric: $("metric").value };
    // A curve runs over all the step sizes.
    if (kind !== "map" && kind !== "trajectory") delete query[choices.step_axis];
    $("family").parentElement.hidden = kind !== "map";
    $("metric").parentElement.hidden = kind === "trajectory";
    for (const format of ["svg", "png", "pdf"]) link(`plot-${format}`, withQuery(`${path}/plots/${kind}.${format}`, query), format);
    const width = Math.max(280, $("result").clientWidth);
    return draw($("plot"), withQuery(`${path}/plots/${kind}.json`, { ...query, width }), signal, choose);
  }

  function showMember() {
    if (!member) return;
    const query = { ...selection(), scheme: member.scheme, problem: $("problem").value || member.problem };
    const width = Math.max(280, Math.min(540, $("result").clientWidth));
    return draw($("member"), withQuery(`${path}/plots/trajectory.json`, { ...query, width }), signal, () => {});
  }

  async function choose({ scheme, problem }) {
    member = { scheme, problem };
    remember();
    await showMember();
    $("member").scrollIntoView({ block: "nearest" });
  }

  for (const id of SELECTS) {
    $(id).onchange = guarded(() => {
      if (id === "kind") fillSelect($("metric"), choices.metrics[$("kind").value], $("metric").value, "default");
      remember();
      return Promise.all([showPlot(), ...(["problem", "step"].includes(id) ? [showRanking(), showMember()] : [])]);
    });
  }
  $("target").onsubmit = guarded(showRanking);
  await Promise.all([showPlot(), showRanking(), showMember()]).catch(showError);
}
