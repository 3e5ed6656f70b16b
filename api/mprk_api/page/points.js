// The runs that a drawn plot shows, so that a mouse, a finger and the keyboard can all reach them.

const REACH = 24; // pixels, about half a fingertip
const SPANNING = ["line", "area"]; // these hold only their first run

// Each with its datum, its tooltip, and its box in the canvas.
export function pointsOf(view) {
  const points = [], [left, top] = view.origin(), padding = view.padding();
  function visit(mark, x, y) {
    for (const item of mark.items) {
      if (mark.marktype === "group") item.items.forEach((inner) => visit(inner, x + (item.x ?? 0), y + (item.y ?? 0)));
      else if (item.datum?.scheme && !SPANNING.includes(mark.marktype)) {
        const { x1, x2, y1, y2 } = item.bounds;
        points.push({ datum: item.datum, tooltip: item.tooltip, x: x + (x1 + x2) / 2, y: y + (y1 + y2) / 2, width: x2 - x1, height: y2 - y1, cell: mark.marktype === "rect" });
      }
    }
  }
  visit(view.scenegraph().root, left + padding.left, top + padding.top);
  return points;
}

// Of equally near ones the last, which is drawn on top.
function least(points, measure) {
  let best, smallest = Infinity;
  for (const point of points) {
    const value = measure(point);
    if (value < Infinity && value <= smallest) [best, smallest] = [point, value];
  }
  return best;
}

// A symbol that is hit goes before the cell that it lies on, and that before whatever is near.
export function pointAt(points, x, y) {
  const distance = (point) => Math.hypot(point.x - x, point.y - y);
  const hit = points.filter((point) => Math.abs(point.x - x) <= point.width / 2 && Math.abs(point.y - y) <= point.height / 2);
  const groups = [hit.filter((point) => !point.cell), hit, points.filter((point) => distance(point) <= REACH)];
  return least(groups.find((group) => group.length) ?? [], distance);
}

export const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// The next point in a direction. Sideways it keeps to a scheme's curve, and upright to a step size.
export function neighbour(points, from, [right, down]) {
  const ahead = (point) => (point.x - from.x) * right + (point.y - from.y) * down;
  const aside = (point) => Math.abs((point.x - from.x) * down + (point.y - from.y) * right);
  const onward = points.filter((point) => ahead(point) > 0.01);
  const onCurve = right ? onward.filter(({ datum }) => datum.scheme === from.datum.scheme) : [];
  return (onCurve.length ? least(onCurve, ahead) : least(onward, (point) => ahead(point) + 10 * aside(point))) ?? from;
}
