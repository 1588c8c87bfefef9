// The rows of the list of layers. Each can take over the map, and most can be added to it.

import { element, faint } from "./dom.js";
import { picking, same, showing } from "./view.js";
import { number } from "./words.js";

const NO_RESULT = { result: null, part: null };

export class Rows {
  view = null;
  #change;
  #tests = new WeakMap(); // for each row, whether a view shows it

  constructor(change) {
    this.#change = change;
  }

  /** A stored density. */
  density({ name, text, total }) {
    const isShown = ({ names }) => names.includes(name);
    const others = () => this.view.names.filter((other) => other !== name);
    return this.#row({
      content: [text, total === null ? "" : number(total)],
      title: name,
      isShown,
      pick: { ...picking({ names: [name] }), ...NO_RESULT },
      add: `Combine with ${name}`,
      toggled: () => showing({ names: isShown(this.view) ? others() : [...others(), name] }),
    });
  }

  /** The union of the densities of a collection that have some labels. */
  union(collection, { labels, text, total }) {
    return this.#row({
      content: [text, total === null ? "" : number(total)],
      title: text,
      isShown: (view) => view.collection === collection && same(view.labels ?? {}, labels),
      pick: { ...picking({ collection, labels }), ...NO_RESULT },
    });
  }

  result({ name, heading, title }) {
    const isShown = ({ result }) => result === name;
    return this.#row({
      content: [name, heading],
      title,
      isShown,
      pick: { ...picking({}), result: name, part: null },
      add: `Lay ${name} over the map`,
      toggled: () => ({ result: isShown(this.view) ? null : name, part: null }),
    });
  }

  watch(name) {
    const isShown = ({ watch }) => watch === name;
    const toggled = () => ({ watch: isShown(this.view) ? null : name, skip: null });
    const add = `Lay the alarms of ${name} over the map`;
    return this.#row({ content: [name, "Alarms"], title: name, isShown, add, toggled });
  }

  /** A region, which the map goes to. */
  region(name, go) {
    const button = element(
      "button",
      { class: "pick", click: go },
      element("span", { class: "name" }, name),
    );
    const row = element("li", {}, button);
    this.#tests.set(row, () => false);
    return row;
  }

  /** Mark the rows under a node that are on the map. */
  mark(node) {
    for (const row of node.querySelectorAll("li")) {
      const shown = Boolean(this.view && this.#tests.get(row)(this.view));
      row.querySelector(".pick").setAttribute("aria-current", shown);
      row.querySelector(".add")?.setAttribute("aria-pressed", shown);
    }
  }

  #row({ content: [text, aside], title, isShown, pick, add, toggled }) {
    const toggle = () => this.#change(toggled());
    const row = element(
      "li",
      {},
      element(
        "button",
        { class: "pick", title, click: pick ? () => this.#change(pick) : toggle },
        element("span", { class: "name" }, text),
        faint(aside),
      ),
      add
        ? element("button", { class: "icon add", "aria-label": add, title: add, click: toggle })
        : null,
    );
    this.#tests.set(row, isShown);
    return row;
  }
}
