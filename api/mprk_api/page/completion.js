// Completion from the study's JSON Schema. Half-typed YAML does not parse, so the cursor's place
// is read from the indentation above it and from the brackets that are open on its line.

const KEY = /^[\s-]*([^\s:#{[][^:#{[]*):/;

export function completeFrom(schema, families) {
  const members = families.map(({ name, parameters, feasible }) => ({
    label: parameters.length ? `${name}(${parameters.join(", ")})` : name,
    apply: parameters.length ? `${name}(` : name,
    info: feasible || undefined,
  }));

  // All that a place may be: lists and alternatives are looked through.
  function forms(node, seen = new Set()) {
    if (typeof node !== "object" || seen.has(node)) return [];
    seen.add(node);
    const inner = [schema.$defs[node.$ref?.split("/").pop()], node.items, ...(node.anyOf ?? []), ...(node.oneOf ?? [])];
    return [node, ...inner.flatMap((each) => forms(each, seen))];
  }

  return (context) => {
    const word = context.matchBefore(/\w*/);
    const line = context.state.doc.lineAt(context.pos);
    const before = line.text.slice(0, word.from - line.from);
    if ((!word.text && !context.explicit) || before.includes("#")) return null;
    const { path, wantsKey, wantsValue } = placeOf(context.state.doc, line.number, before);
    const here = path.reduce((nodes, key) => nodes.flatMap((node) => forms(node.properties?.[key] ?? node.additionalProperties)), [schema]);
    const keys = here
      .flatMap((node) => Object.entries(node.properties ?? {}))
      .map(([label, { description }]) => ({ label, apply: `${label}: `, info: description }));
    const values = here.flatMap((node) => node.enum ?? node.const ?? node.examples ?? []).map((value) => ({ label: String(value) }));
    const options = [...(wantsKey ? keys : []), ...(wantsValue ? [...values, ...(path.join() === "schemes" ? members : [])] : [])];
    return { from: word.from, options: [...new Map(options.map((option) => [option.label, option])).values()], validFor: /^\w*$/ };
  };
}

function placeOf(doc, number, before) {
  const path = [];
  // A dash belongs to the key above it, even at that key's own indentation.
  let depth = before.match(/^[\s-]*/)[0].length;
  for (let above = number - 1; above > 0 && depth > 0; above--) {
    const { text } = doc.line(above);
    const indent = text.match(/^[\s-]*/)[0].length;
    if (indent < depth && KEY.test(text)) {
      path.unshift(text.match(KEY)[1].trim());
      depth = indent;
    }
  }
  const open = [{ bracket: "" }];
  for (const [token, key] of before.replace(/\([^)]*\)/g, "").matchAll(/([\w$]+)\s*:|[{}[\],]/g)) {
    if (key) open.at(-1).key = key;
    else if ("{[".includes(token)) open.push({ bracket: token });
    else if (token === ",") open.at(-1).key = undefined;
    else if (open.length > 1) open.pop();
  }
  const { bracket, key } = open.at(-1);
  return {
    path: [...path, ...open.flatMap((level) => level.key ?? [])],
    wantsKey: !key && bracket !== "[",
    wantsValue: Boolean(key) || bracket === "[" || /-\s+$/.test(before),
  };
}
