// Draws the server's Vega-Lite definitions, the same ones that it renders to files.

import { json } from "./api.js";
import { element, latestOnly, showError } from "./dom.js";

export class Plot {
  #next = latestOnly();
  #drawn;

  constructor(container) {
    this.container = container;
  }

  clear() {
    this.#next();
    this.#show();
  }

  // Gives what the definition says about itself; nothing if it failed or was overtaken.
  async draw(url, viewSignal, onMember) {
    const signal = this.#next(viewSignal);
    this.container.ariaBusy = "true";
    try {
      const spec = await json(url, { signal });
      const figure = element("div");
      const drawn = await vegaEmbed(figure, spec, { actions: false, renderer: "canvas" });
      if (signal.aborted) return drawn.finalize();
      figure.ariaLabel = [spec.title.text, ...spec.title.subtitle].join(". ");
      drawn.view.addEventListener("click", (event, item) => item?.datum?.scheme && onMember?.(item.datum));
      this.#show(drawn, figure);
      return spec.usermeta ?? {};
    } catch (error) {
      if (signal.aborted) return;
      if (error.status && error.status !== 401) return this.#show(undefined, element("p", { className: "note" }, error.faults[0]?.detail ?? error.message));
      this.#show();
      showError(error);
    }
  }

  // On a map, rings those of the schemes that belong to its family.
  mark(schemes) {
    const family = this.#drawn?.spec.usermeta?.family;
    if (!family) return;
    const points = schemes.filter((label) => label.startsWith(`${family}(`)).map((label) => label.slice(family.length + 1, -1).split(",").map(Number));
    this.container.dataset.marked = points.join(";");
    this.#drawn.view.data("chosen", points.map((point) => ({ x: point[0], y: point.at(-1) }))).runAsync();
  }

  #show(drawn, ...content) {
    this.#drawn?.finalize();
    this.#drawn = drawn;
    this.container.replaceChildren(...content);
    this.container.ariaBusy = "false";
  }
}
