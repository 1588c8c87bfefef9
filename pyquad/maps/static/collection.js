// A collection in the list: a row for each value of its main label, and menus for the others.

import { ask, oneAtATime } from "./api.js";
import { element, faint, refill } from "./dom.js";
import { same, showing } from "./view.js";
import { labelName, number } from "./words.js";

export class Collection {
  #name;
  #rows;
  #change;
  #wanted = {}; // what the menus say
  #choices = null;
  #parts = []; // those of its densities that are on the map
  #body = element("div");
  #load;
  #order = new Map(); // of the rows when first seen, which they keep while a slider moves
  #released = null; // a promise, while a button is pressed on the list

  constructor({ name, densities }, rows, change, report) {
    [this.#name, this.#rows, this.#change] = [name, rows, change];
    this.#load = oneAtATime((then) => this.#fetch().then(then).catch(report));
    const heading = [element("span", { class: "name" }, name), faint(number(densities))];
    const click = () => this.#choices ?? this.#load();
    this.#body.onpointerdown = ({ target }) => {
      if (!target.closest("li")) return;
      this.#released = new Promise((done) => {
        for (const end of ["pointerup", "pointercancel"]) {
          addEventListener(end, () => setTimeout(done), { once: true });
        }
      });
    };
    this.node = element("details", {}, element("summary", { click }, ...heading), this.#body);
  }

  /** Show the store as it is now. */
  refresh(densities) {
    this.node.querySelector("summary .faint").textContent = number(densities);
    if (this.#choices) this.#load();
  }

  /** Open up when one of its densities comes on the map, and set the menus to its labels. */
  follow(parts) {
    const own = parts.filter((part) => part.collection === this.#name);
    if (same(own, this.#parts)) return;
    this.#parts = own;
    if (!own.length) return;
    const labels = Object.entries(own.at(-1).labels).filter(([, value]) => !Array.isArray(value));
    const wanted = Object.fromEntries(labels.filter(([label]) => label !== this.#choices?.main));
    if (!this.#choices || !same(wanted, this.#wanted)) {
      this.#wanted = wanted;
      this.#load();
    }
    this.node.open = true;
  }

  async #fetch() {
    const [collection, labels] = [this.#name, JSON.stringify(this.#wanted)];
    const choices = (this.#choices = await ask("choices", { collection, labels }));
    await this.#released; // a row that is replaced while it is pressed gets no click
    for (const { text } of choices.rows)
      this.#order.set(text, this.#order.get(text) ?? this.#order.size);
    const inOrder = choices.rows.toSorted(
      (a, b) => this.#order.get(a.text) - this.#order.get(b.text),
    );
    const rows = inOrder.map((row) =>
      row.name === null ? this.#rows.union(collection, row) : this.#rows.density(row),
    );
    if (rows.length > 1 && choices.total !== null) {
      rows.unshift(this.#rows.union(collection, { ...choices, text: "All together" }));
    }
    let note = rows.length ? null : "No density has these labels.";
    if (choices.rows.length < choices.matches) {
      note = `The largest ${choices.rows.length} of ${number(choices.matches)}. Search for more.`;
    }
    const filters = choices.filters.map((filter) => this.#menu(filter));
    const scrolled = this.#body.querySelector("ul")?.scrollTop;
    refill(
      this.#body,
      filters.length ? element("div", { class: "filters" }, ...filters) : null,
      note && element("p", { class: "faint" }, note),
      element("ul", {}, ...rows),
    );
    this.#body.querySelector("ul").scrollTop = scrolled ?? 0;
    this.#rows.mark(this.#body);
  }

  #menu({ label, values }) {
    const change = () => {
      const { [label]: _, ...others } = this.#wanted;
      const chosen = values[menu.selectedIndex - 1];
      this.#wanted = chosen ? { ...others, [label]: chosen.value } : others;
      this.#load(() => this.#showWanted());
    };
    const options = values.map(({ text }) => new Option(text));
    const name = labelName(label);
    const menu = element("select", { change, "aria-label": name }, new Option("Any"), ...options);
    menu.selectedIndex = 1 + values.findIndex(({ value }) => value === this.#wanted[label]);
    return element("label", {}, faint(name), menu);
  }

  /** Keep the rows that are on the map there, with the labels that the menus now say. */
  #showWanted() {
    const { main, rows, labels } = this.#choices;
    const values = this.#parts.flatMap((part) => (main in part.labels ? part.labels[main] : []));
    const kept = rows.filter((row) => values.includes(row.labels?.[main]));
    if (!rows.length) return;
    let choice = { collection: this.#name, labels };
    if (kept.length && kept.every((row) => row.name !== null)) {
      const elsewhere = this.#rows.view.names.filter((name) => name.split("/")[0] !== this.#name);
      choice = { names: [...elsewhere, ...kept.map((row) => row.name)] };
    } else if (kept.length) {
      const allowed = kept.map((row) => row.labels[main]);
      choice.labels = { ...labels, [main]: kept.length > 1 ? allowed : allowed[0] };
    }
    this.#change(showing(choice));
  }
}
