// A problem's flows as a diagram, so that users see what was understood.

import { counted, element } from "./dom.js";
import { dagre } from "./vendor/libraries.js";

const MARGIN = 4;

export function showFlows(container, diagrams) {
  container.replaceChildren(...diagrams.map((diagram) => figure(diagram, container.closest("main").clientWidth < 600)));
}

function figure({ name, species, flow_count, flows, constant }, narrow) {
  const part = flows.length < flow_count ? `, of which the first ${flows.length} are drawn` : "";
  const caption = `${name}: ${species.toLocaleString("en")} species, ${counted(flow_count, "flow")}${part}`;
  const graph = new dagre.graphlib.Graph().setGraph({ rankdir: narrow ? "TB" : "LR", nodesep: 16, ranksep: 34, edgesep: 10 });
  // Each source and sink has an end of its own; one shared outside would tangle the picture.
  function node(label, flow) {
    const id = label === null ? `outside ${flow}` : `species ${label}`;
    graph.setNode(id, label === null ? { label, width: 8, height: 8 } : { label, width: 18 + 8 * label.length, height: 26 });
    return id;
  }
  flows.forEach(([origin, target], flow) => graph.setEdge(node(origin, flow), node(target, flow), {}));
  constant.forEach((label) => node(label));
  dagre.layout(graph);
  // dagre's own size leaves out the bends of the edges.
  const spots = [...graph.nodes().map((id) => graph.node(id)), ...graph.edges().flatMap((edge) => graph.edge(edge).points)];
  const [[left, width], [top, height]] = [["x", "width"], ["y", "height"]].map(([axis, size]) => {
    const ends = spots.flatMap((spot) => [-1, 1].map((side) => spot[axis] + side * ((spot[size] ?? 0) / 2 + MARGIN)));
    return [Math.min(...ends), Math.max(...ends) - Math.min(...ends)];
  });
  const words = flows.map(([origin, target]) => `${origin ?? "outside"} to ${target ?? "outside"}`).join(", ");
  const arrows = graph.edges().map((edge) => arrow(graph.edge(edge).points));
  const picture = shape("svg", { width, height, viewBox: [left, top, width, height].join(" "), role: "img", "aria-label": words }, ...arrows, ...graph.nodes().map((id) => box(graph.node(id))));
  return element("figure", {}, element("figcaption", { className: "muted" }, caption), element("div", { className: "scroll", tabIndex: 0 }, picture));
}

function box({ label, x, y, width, height }) {
  if (label === null) return shape("circle", { cx: x, cy: y, r: 4 });
  return shape("g", {}, shape("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 6 }), shape("text", { x, y }, label));
}

function arrow(points) {
  const [last, tip] = points.slice(-2);
  const bends = points.slice(1, -1).map(({ x, y }, i) => {
    const next = points[i + 2];
    return `Q${x},${y} ${(x + next.x) / 2},${(y + next.y) / 2}`;
  });
  const turn = (Math.atan2(tip.y - last.y, tip.x - last.x) * 180) / Math.PI;
  const head = shape("polygon", { points: "0,0 -8,-3.5 -8,3.5", transform: `translate(${tip.x},${tip.y}) rotate(${turn})` });
  return shape("g", {}, shape("path", { d: `M${points[0].x},${points[0].y} ${bends.join(" ")} L${tip.x},${tip.y}` }), head);
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}
