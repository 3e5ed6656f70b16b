// Draws the server's Vega-Lite definitions, the same ones that it renders to files.

import { json } from "./api.js";
import { element, latestOnly, showError } from "./dom.js";

const turns = new Map();
const drawn = new Map();

export async function draw(container, url, viewSignal, onMember) {
  if (!turns.has(container)) turns.set(container, latestOnly());
  const signal = turns.get(container)(viewSignal);
  container.ariaBusy = "true";
  try {
    const spec = await json(url, { signal });
    const figure = element("div");
    const { view, finalize } = await vegaEmbed(figure, spec, { actions: false, renderer: "canvas" });
    if (signal.aborted) return finalize();
    drawn.get(container)?.();
    drawn.set(container, finalize);
    figure.ariaLabel = [spec.title.text, ...spec.title.subtitle].join(". ");
    container.replaceChildren(figure);
    view.addEventListener("click", (event, item) => item?.datum?.scheme && onMember(item.datum));
  } catch (error) {
    if (!error.faults?.length) return showError(error);
    container.replaceChildren(element("p", { className: "fault" }, error.message));
  } finally {
    if (!signal.aborted) container.ariaBusy = "false";
  }
}
