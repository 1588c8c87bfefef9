// The list of layers: results, collections and watches, or whatever a search finds.

import { ask } from "./api.js";
import { Collection } from "./collection.js";
import { byId, element, isNarrow } from "./dom.js";
import { Rows } from "./rows.js";
import { counted } from "./words.js";

const TYPING_PAUSE_MS = 120;
const NOTHING_STORED = "Nothing is stored yet. Try pyquad demo, or pyquad load and pyquad fit.";

const section = (heading, ...content) =>
  element("section", {}, element("h2", { class: "name" }, heading), ...content);
const listed = (heading, rows) =>
  rows.length ? [section(heading, element("ul", {}, ...rows))] : [];

export class Picker {
  #rows;
  #collections;
  #results;
  #searches = 0;

  constructor({ collections, results, watches }, change, report) {
    const rows = (this.#rows = new Rows((changes) => {
      this.#open(false);
      change(changes);
    }));
    this.#results = results;
    this.#collections = collections.map((about) => new Collection(about, rows, change, report));
    const findings = [...results.map((r) => rows.result(r)), ...watches.map((w) => rows.watch(w))];
    const groups = this.#collections.map(({ node }) => node);
    byId("catalogue").append(
      ...listed("Results", findings),
      ...(groups.length ? [section("Densities", ...groups)] : []),
    );
    if (!groups.length) byId("catalogue").append(element("p", { class: "faint" }, NOTHING_STORED));

    const input = byId("search");
    let pause;
    input.oninput = () => {
      clearTimeout(pause);
      this.#open(true);
      pause = setTimeout(() => this.#search().catch(report), TYPING_PAUSE_MS);
    };
    input.onkeydown = async ({ key }) => {
      if (key !== "Enter") return;
      clearTimeout(pause);
      await this.#search().catch(report);
      byId("results").querySelector(".pick")?.click();
    };
    byId("picker").addEventListener("keydown", ({ key }) => key === "Escape" && this.#open(false));
    byId("browse").onclick = () => this.#open(!byId("picker").classList.contains("open"));
    byId("map").addEventListener("pointerdown", () => this.#open(false));
  }

  mark(view) {
    this.#rows.view = view;
    this.#rows.mark(byId("found"));
  }

  /** Take note of the densities on the map. */
  follow(parts) {
    for (const collection of this.#collections) collection.follow(parts);
  }

  async #search() {
    const turn = ++this.#searches;
    const text = byId("search").value.trim();
    const { densities, matches } = text
      ? await ask("densities", { search: text })
      : { densities: [] };
    if (turn !== this.#searches) return;
    const words = text.toLowerCase().split(/\s+/);
    const results = this.#results.filter(({ name, heading, title }) =>
      words.every((word) => word && `${name} ${heading} ${title ?? ""}`.toLowerCase().includes(word)),
    );
    const collections = [...new Set(densities.map(({ collection }) => collection))];
    const rowsOf = (name) =>
      densities.filter(({ collection }) => collection === name).map((d) => this.#rows.density(d));
    byId("results").replaceChildren(
      ...collections.flatMap((name) => listed(name, rowsOf(name))),
      ...listed(
        "Results",
        results.map((result) => this.#rows.result(result)),
      ),
    );
    const some = densities.length < matches ? `The largest ${densities.length} of ` : "";
    byId("matches").textContent = text && some + counted(matches, "density", "densities");
    byId("catalogue").hidden = Boolean(text);
    this.#rows.mark(byId("results"));
  }

  // At phone width the list covers the map, so it shows only while the user is choosing.
  #open(on) {
    const hadFocus = byId("picker").contains(document.activeElement);
    byId("picker").classList.toggle("open", on);
    byId("browse").setAttribute("aria-expanded", on);
    if (!on && hadFocus && isNarrow()) byId("browse").focus();
  }
}
