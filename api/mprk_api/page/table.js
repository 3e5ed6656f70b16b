// The server's tables of text, in which a scheme's name is a button.

import { element } from "./dom.js";

export function tableParts({ title, headings, rows, text_columns, note }, onScheme) {
  const cell = (tag, i, content) => element(tag, { className: text_columns.includes(headings[i]) ? "text" : "" }, content);
  const body = rows.map((row) => {
    const onclick = () => onScheme(Object.fromEntries(headings.map((heading, i) => [heading, row[i]])));
    const scheme = headings.indexOf("scheme");
    return element("tr", {}, ...row.map((text, i) => cell("td", i, i === scheme ? element("button", { className: "link", onclick }, text) : text)));
  });
  const head = element("thead", {}, element("tr", {}, ...headings.map((heading, i) => cell("th", i, heading))));
  const table = element("div", { className: "scroll", tabIndex: 0, role: "region", ariaLabel: title }, element("table", {}, head, element("tbody", {}, ...body)));
  return [element("h4", {}, title), ...(rows.length ? [table] : []), ...(note ? [element("p", { className: "muted small" }, note)] : [])];
}
