// The format and the catalogues, from what the server says of itself.

import { json } from "./api.js";
import { $ } from "./dom.js";
import { tableParts } from "./table.js";

const SECTIONS = {
  async format(signal) {
    const schema = await json("/study.schema.json", { signal });
    const about = (node) => node.description ?? (node.$ref ? about(schema.$defs[node.$ref.split("/").pop()]) : "");
    const rows = (forms) =>
      Object.entries(Object.assign({}, ...forms.map((form) => form.properties)))
        .filter(([key]) => !key.startsWith("$"))
        .map(([key, node]) => [key, about(node)]);
    const problem = schema.$defs.problem;
    const note = "Wherever a number can be swept, give a list, {linspace: [from, to, count]} or {geomspace: [from, to, count]}. Ctrl+Space in the editor offers what fits.";
    return [
      table("The keys of a study", ["key", "meaning"], rows([schema]), note),
      table("The keys of a problem", ["key", "meaning"], rows([problem, ...(problem.anyOf ?? [])])),
    ];
  },
  async schemes(signal) {
    const rows = (await json("/schemes", { signal })).map(({ name, parameters, order, adaptive, feasible, source }) => [
      parameters.length ? `${name}(${parameters.join(", ")})` : name,
      String(order ?? "any"),
      adaptive ? "yes" : "no",
      feasible,
      source,
    ]);
    return [table("The families of schemes", ["family", "order", "takes rtol", "feasible for", "source"], rows)];
  },
  async problems(signal) {
    const rows = (await json("/problems", { signal })).map(({ name, species, parameters, description }) => [
      name,
      String(Object.keys(species).length),
      Object.keys(parameters ?? {}).join(", "),
      description,
    ]);
    return [table("The library's problems", ["name", "species", "parameters", "about"], rows)];
  },
};

const table = (title, headings, rows, note) => tableParts({ title, headings, rows, text_columns: headings, note });

export async function showHelp(name, signal) {
  document.title = "Help - mprk-service";
  const tables = await SECTIONS[Object.hasOwn(SECTIONS, name) ? name : "format"](signal);
  $("help").replaceChildren(...tables.flat());
  $("help").hidden = false;
}
