// Draws the server's Vega-Lite definitions, the same ones that it renders to files.

import { json } from "./api.js";
import { element, latestOnly, showError } from "./dom.js";
import { DIRECTIONS, neighbour, pointAt, pointsOf } from "./points.js";

export class Plot {
  #next = latestOnly();
  #drawn;

  // The container takes the keyboard's focus, since it outlasts each drawing.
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
      const figure = element("div", { className: "figure" });
      const drawn = await vegaEmbed(figure, spec, { actions: false, renderer: "canvas" });
      if (signal.aborted) return drawn.finalize();
      figure.ariaLabel = [spec.title.text, ...spec.title.subtitle].join(". ");
      this.#show(drawn, figure);
      if (onMember) this.#offerPoints(drawn.view, figure, onMember);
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

  #offerPoints(view, figure, onMember) {
    const ring = element("div", { className: "ring", hidden: true });
    const caption = element("p", { className: "muted small", role: "status" });
    figure.append(ring);
    this.container.append(caption);
    let points, current;
    const all = () => (points ??= pointsOf(view));
    function moveTo(point) {
      current = point;
      ring.hidden = false;
      Object.assign(ring.style, { left: `${point.x}px`, top: `${point.y}px` });
      caption.textContent = Object.entries(point.tooltip ?? { scheme: point.datum.scheme }).map((pair) => pair.join(": ")).join(", ");
    }
    figure.onclick = ({ clientX, clientY }) => {
      const { left, top } = figure.querySelector("canvas").getBoundingClientRect();
      const point = pointAt(all(), clientX - left, clientY - top);
      if (!point) return;
      moveTo(point);
      onMember(point.datum);
    };
    this.container.onkeydown = (event) => {
      const direction = !event.altKey && DIRECTIONS[event.key];
      if (event.key === "Enter" && current) onMember(current.datum);
      if (!direction || !all().length) return;
      event.preventDefault();
      moveTo(current ? neighbour(all(), current, direction) : all()[0]);
      ring.scrollIntoView({ block: "nearest", inline: "nearest" });
    };
  }

  #show(drawn, ...content) {
    this.container.onkeydown = null;
    this.#drawn?.finalize();
    this.#drawn = drawn;
    this.container.replaceChildren(...content);
    this.container.ariaBusy = "false";
  }
}
