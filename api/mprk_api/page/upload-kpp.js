// Joins the files of a KPP mechanism to one text, as frontend/formats/kpp/files.py does on disk.

// Comments and inline code are matched so that an include within them is passed over.
const INCLUDE = /\{[^}]*\}|\/\/.*|#[ \t]*INLINE\b[^]*?#ENDINLINE|#[ \t]*(INCLUDE|MODEL)\s+([^\s;{}#]+)/gi;
const STOCK_ATOMS = ["atoms", "atoms.kpp"];

export const isKpp = (name) => /\.(def|kpp|spc|eqn)$/i.test(name);

// A browser tells a file's name, and not its folder.
function includes(text) {
  return [...text.matchAll(INCLUDE)]
    .filter(([, command]) => command)
    .map(({ 0: whole, 1: command, 2: path, index }) => {
      const name = path.split(/[\\/]/).pop();
      return { from: index, to: index + whole.length, name: /model/i.test(command) ? name.replace(/(\.def)?$/, ".def") : name };
    });
}

// The one that no other includes. `texts` maps the names of the files to their texts.
export function topFile(texts) {
  const included = new Set([...texts.values()].flatMap(includes).map(({ name }) => name));
  const tops = [...texts.keys()].filter((name) => isKpp(name) && !included.has(name) && !STOCK_ATOMS.includes(name));
  if (tops.length > 1) throw new Error(`Open one mechanism at a time: no file includes ${tops.join(" or ")}.`);
  if (!tops.length) throw new Error("The files include each other in a circle, or hold only atoms.");
  return tops[0];
}

// The text of the last file of `chain`, in which each includes the next. Comments keep each line's file and number.
export function withIncludes(texts, chain) {
  const file = chain.at(-1), text = texts.get(file).replace(/\r\n?/g, "\n");
  const mark = (line) => `//# line ${line} of ${file}\n`;
  let whole = mark(1), position = 0;
  for (const { from, to, name } of includes(text)) {
    const line = text.slice(0, to).split("\n").length;
    if (chain.includes(name)) throw new Error(`${file}, line ${line}: the includes go in a circle: ${[...chain, name].join(" includes ")}.`);
    if (texts.has(name)) whole += `${text.slice(position, from)}\n${withIncludes(texts, [...chain, name])}\n${mark(line)}`;
    else if (STOCK_ATOMS.includes(name)) whole += `${text.slice(position, from)}#ATOMS`;
    else throw new Error(`${file}, line ${line}: ${name} is missing. Select the mechanism together with all files that it includes.`);
    position = to;
  }
  return whole + text.slice(position);
}
