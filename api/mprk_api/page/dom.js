// Users' text only ever becomes text nodes.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function fillSelect(select, values, chosen, anyText) {
  const options = values.map((value) => new Option(value, value));
  select.replaceChildren(...(anyText ? [new Option(anyText, "")] : []), ...options);
  if (values.map(String).includes(chosen)) select.value = chosen;
}

export const count = (number) => number.toLocaleString("en");

export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

// A text as children of an element. A browser would otherwise end a line within 4.2e-7.
export const withWholeNumbers = (text) =>
  text.split(/(\d[\d.]*e-\d+)/).map((part, index) => (index % 2 ? element("span", { className: "number" }, part) : part));

// A message beside a field.
export function explain(id, message) {
  Object.assign($(`${id}-fault`), { textContent: message, hidden: !message });
  $(id).ariaInvalid = String(Boolean(message));
}

export function showError(error) {
  if (error.name === "AbortError") return;
  if (error.status === 401) {
    for (const view of ["home", "study", "help"]) $(view).hidden = true;
    $("sign-in").hidden = false;
    $("token").focus();
  }
  $("notice").hidden = false;
  $("notice").textContent =
    error.status === 401 ? "That token is not right." : error.status ? error.message : "The server cannot be reached.";
}

export const guarded = (action) => (event) => {
  event.preventDefault();
  Promise.resolve(action(event)).catch(showError);
};

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// Repeats until `step` returns true or the view is left.
export async function poll(step, milliseconds, signal) {
  while (!signal.aborted && !(await step())) await pause(milliseconds);
  signal.throwIfAborted();
}

// If `change` removes or hides the element with the keyboard's focus, its like in `container` gets it, or else `fallback`.
export function keepingFocus(container, change, fallback) {
  const before = document.activeElement, within = before.closest("[id]");
  const inside = container.contains(before);
  change();
  if (!inside || before.checkVisibility()) return;
  const like = [...within.querySelectorAll(before.tagName)].find((other) => other.checkVisibility() && other.textContent === before.textContent);
  (like ?? fallback).focus({ preventScroll: true });
}

// Each call cancels the one before, so a slow reply never overwrites a newer one.
export function latestOnly() {
  let controller;
  return (signal) => {
    controller?.abort();
    controller = new AbortController();
    return signal ? AbortSignal.any([signal, controller.signal]) : controller.signal;
  };
}
