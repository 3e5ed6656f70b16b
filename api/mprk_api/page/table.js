// Tables of schemes, in which a scheme's name is a button.

import { count, element } from "./dom.js";

const TEXT = ["scheme", "problem", "family"];

export function fillTable(table, rows, onScheme) {
  const keys = Object.keys(rows[0] ?? {});
  const cell = (tag, key, content) => element(tag, { className: TEXT.includes(key) ? "text" : "" }, content);
  const content = (row, key) =>
    key === "scheme" ? element("button", { className: "link", onclick: () => onScheme(row) }, row.scheme) : text(row[key]);
  table.replaceChildren(
    element("thead", {}, element("tr", {}, ...keys.map((key) => cell("th", key, key.replace("_", " "))))),
    element("tbody", {}, ...rows.map((row) => element("tr", {}, ...keys.map((key) => cell("td", key, content(row, key)))))),
  );
}

function text(value) {
  if (typeof value === "boolean") return value ? "yes" : "";
  if (typeof value !== "number") return value === "Infinity" ? "∞" : (value ?? "–");
  const size = Math.abs(value);
  if (size >= 1e7 || (size && size < 1e-3)) return value.toExponential(1);
  return Number.isInteger(value) || size >= 1000 ? count(Math.round(value)) : value.toPrecision(size < 1 ? 2 : 4);
}
