// Searching for densities, and choosing which of them are on the map.

import { ask } from "./api.js";
import { byId, counted, element, isNarrow, number } from "./dom.js";

const TYPING_PAUSE_MS = 120;

export class Picker {
  #change;
  #names = [];
  #found = [];
  #searches = 0;

  constructor(change, report) {
    this.#change = change;
    const input = byId("search");
    let pause;
    input.oninput = () => {
      clearTimeout(pause);
      pause = setTimeout(() => this.search().catch(report), TYPING_PAUSE_MS);
    };
    input.onkeydown = async ({ key }) => {
      if (key === "Escape") this.#close();
      const [first] = key === "Enter" ? await this.search().catch(() => []) : [];
      if (first) this.#choose([first.name]);
    };
    input.onfocus = () => byId("picker").classList.add("open");
    byId("map").addEventListener("pointerdown", () => this.#close());
    for (const button of byId("combine").children) {
      button.onclick = () => change({ combine: button.value });
    }
  }

  async search() {
    const turn = ++this.#searches;
    const text = byId("search").value;
    const { densities, matches } = await ask("densities", { search: text });
    if (turn !== this.#searches) return densities;
    this.#found = densities;
    const some = densities.length < matches ? `The largest ${densities.length} of ` : "";
    byId("matches").textContent =
      matches || text
        ? some + counted(matches, "density", "densities")
        : "Nothing is stored yet. Try pyquad demo, or pyquad load and pyquad fit.";
    byId("results").replaceChildren(...densities.map((density) => this.#row(density)));
    this.#markChosen();
    return densities;
  }

  show({ names, combine }) {
    this.#names = names;
    byId("chosen").hidden = !names.length;
    byId("chips").replaceChildren(...names.map((name) => this.#chip(name)));
    byId("combine").hidden = names.length < 2;
    for (const button of byId("combine").children) {
      button.setAttribute("aria-pressed", button.value === combine);
    }
    this.#markChosen();
  }

  #row({ name, total }) {
    const cut = name.indexOf("/") + 1;
    const collection = element("span", { class: "faint" }, name.slice(0, cut));
    const pick = element(
      "button",
      { class: "pick", title: name, click: () => this.#choose([name]) },
      element("span", { class: "name" }, collection, name.slice(cut)),
      element("span", { class: "faint" }, total === null ? "" : number(total)),
    );
    const add = { class: "add", "aria-label": `Combine with ${name}`, title: "Combine" };
    return element("li", {}, pick, element("button", { ...add, click: () => this.#toggle(name) }));
  }

  #chip(name) {
    const click = () => this.#toggle(name);
    const remove = element(
      "button",
      { class: "close", "aria-label": `Remove ${name}`, click },
      "×",
    );
    return element("li", {}, element("span", { class: "name" }, name), remove);
  }

  #markChosen() {
    this.#found.forEach(({ name }, position) => {
      const row = byId("results").children[position];
      row.lastChild.setAttribute("aria-pressed", this.#names.includes(name));
    });
  }

  #toggle(name) {
    const others = this.#names.filter((other) => other !== name);
    this.#choose(others.length < this.#names.length ? others : [...others, name]);
  }

  #choose(names) {
    this.#close();
    this.#change({ names });
  }

  // At phone width the results cover the map, so they show only while searching.
  #close() {
    byId("picker").classList.remove("open");
    if (isNarrow()) byId("search").blur();
  }
}
