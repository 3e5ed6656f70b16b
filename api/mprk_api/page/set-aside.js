// Texts that had to make room in the editor before they were run. Each stays until it is taken back or discarded.

import { $, element } from "./dom.js";
import { keep, kept } from "./tab-storage.js";

const KEY = "mprk-set-aside";

export class SetAside {
  #entries;

  constructor(open) {
    this.open = open;
    this.#show(kept(KEY) ?? []);
  }

  add(text) {
    const name = text.match(/^[\s{-]*"?name"?: *["']?([^\r\n#,}"']{1,30})/m)?.[1].trim() || "your text";
    this.#show([{ text, label: `${name} (${new Date().toLocaleTimeString([], { timeStyle: "short" })})` }, ...this.#entries]);
  }

  remove(text) {
    const others = this.#entries.filter((entry) => entry.text !== text);
    if (others.length < this.#entries.length) this.#show(others);
  }

  #show(entries) {
    keep(KEY, (this.#entries = entries));
    const items = entries.map(({ text, label }) => {
      const back = element("button", { className: "link", onclick: () => this.open(text) }, `Back to ${label}`);
      const onclick = () => confirm(`Discard ${label}?`) && this.remove(text);
      return element("span", {}, back, " ", element("button", { className: "chip", ariaLabel: `Discard ${label}`, onclick }, "×"));
    });
    $("set-aside").replaceChildren("Not yet run, so kept in this tab:", ...items);
    $("set-aside").hidden = !entries.length;
  }
}
