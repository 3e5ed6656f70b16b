// The recommendation is one text: whatever may undo the advice, then the answer to each question.

import { $, element } from "./dom.js";

const START_OF_ADVICE = /(?<=^|\. )(Use |If you can choose|Take smaller steps|Lower rtol|No scheme can)/;

// Gives the advice without its cautions.
export function showAdvice(recommendation) {
  const start = Math.max(0, recommendation.search(START_OF_ADVICE));
  const advice = recommendation.slice(start);
  $("cautions").textContent = recommendation.slice(0, start).trim();
  $("recommendation").replaceChildren(...advice.split(/(?<=\. )(?=If the step)/).map(paragraph));
  return advice;
}

function paragraph(text) {
  const [first] = text.split(/(?<=\.) (?=\p{Lu})/u);
  return element("p", {}, element("strong", {}, first), text.slice(first.length));
}

// The schemes of the tables, led by the first that the advice names. In the ranking it may stand lower.
export function advisedFirst(advice, tables) {
  const schemes = tables.flatMap(({ headings, rows }) => rows.map((row) => row[headings.indexOf("scheme")]));
  const place = (scheme) => Math.min(...[" ", ".", ","].map((end) => advice.indexOf(` ${scheme}${end}`)).filter((at) => at >= 0), advice.length);
  return schemes.toSorted((a, b) => place(a) - place(b));
}
