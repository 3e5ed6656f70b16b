// Finds mappings in the study's text, so that a part can change and the rest stay as it was written.

import { ensureSyntaxTree } from "./vendor/libraries.js";

// Each with its range, the key that it stands under, and its entries: a pair's node, with its value's range and text.
export function mappings({ view: { state } }) {
  const text = ({ from, to }) => state.sliceDoc(from, to).trim().replace(/^(["'])(.*)\1$/, "$2");
  const found = [];
  ensureSyntaxTree(state, state.doc.length, 2000)?.iterate({
    enter({ node }) {
      if (!node.name.endsWith("Mapping")) return;
      const pairs = node.getChildren("Pair");
      const entries = new Map(pairs.map((pair) => [text(pair.firstChild), { pair, from: pair.lastChild.from, to: pair.lastChild.to, value: text(pair.lastChild) }]));
      const inBraces = node.name === "FlowMapping";
      found.push({ from: node.from, to: inBraces ? node.to : pairs.at(-1).lastChild.to, inBraces, entries, under: node.parent && text(node.parent.firstChild) });
    },
  });
  return found;
}

// The first mapping in which `key` names the file.
export const naming = (editor, key, name) => mappings(editor).find(({ entries }) => entries.get(key)?.value.split(/[\\/]/).pop() === name);

export const stem = (name) => name.replace(/\.[^.]*$/, "");
