// The list of layers: results, collections and watches, or whatever a search finds.

import { ask } from "./api.js";
import { Collection } from "./collection.js";
import { byId, element, isNarrow } from "./dom.js";
import { Rows } from "./rows.js";
import { counted } from "./words.js";

const TYPING_PAUSE_MS = 120;
const REGIONS_LISTED = 20;
const NOTHING_STORED = "Nothing is stored yet. Try pyquad demo, or pyquad load and pyquad fit.";

const section = (heading, ...content) =>
  element("section", {}, element("h2", { class: "name" }, heading), ...content);
const listed = (heading, rows) =>
  rows.length ? [section(heading, element("ul", {}, ...rows))] : [];

export class Picker {
  #rows;
  #collections = new Map();
  #results = [];
  #searches = 0;
  #newCollection;
  #regions;

  /** `regions` lists the named boxes that a search can find, and `goTo` takes the map to one. */
  constructor(change, report, { regions, goTo }) {
    const choose = (action) => (given) => (this.#open(false), action(given));
    this.#rows = new Rows(choose(change));
    this.#newCollection = (about) => new Collection(about, this.#rows, change, report);
    this.#regions = (matches) =>
      [...new Map(regions().map(({ name, box }) => [name.toLowerCase(), { name, box }])).values()]
        .filter(({ name }) => matches(name))
        .slice(0, REGIONS_LISTED)
        .map(({ name, box }) => this.#rows.region(name, () => choose(goTo)(box)));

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

  /** List what the store holds. A collection that was listed before stays as the user left it. */
  list({ collections, results, watches }) {
    const [rows, known] = [this.#rows, this.#collections];
    for (const { name, densities } of collections) known.get(name)?.refresh(densities);
    const kept = (about) => [about.name, known.get(about.name) ?? this.#newCollection(about)];
    [this.#collections, this.#results] = [new Map(collections.map(kept)), results];
    const findings = [...results.map((r) => rows.result(r)), ...watches.map((w) => rows.watch(w))];
    const groups = [...this.#collections.values()].map(({ node }) => node);
    byId("catalogue").replaceChildren(
      ...listed("Results", findings),
      groups.length
        ? section("Densities", ...groups)
        : element("p", { class: "faint" }, NOTHING_STORED),
    );
    rows.mark(byId("found"));
    if (byId("search").value) return this.#search();
  }

  mark(view) {
    this.#rows.view = view;
    this.#rows.mark(byId("found"));
  }

  /** Take note of the densities on the map. */
  follow(parts) {
    for (const collection of this.#collections.values()) collection.follow(parts);
  }

  async #search() {
    const turn = ++this.#searches;
    const text = byId("search").value.trim();
    const { densities, matches } = text
      ? await ask("densities", { search: text })
      : { densities: [] };
    if (turn !== this.#searches) return;
    const words = text.toLowerCase().split(/\s+/);
    const isMatch = (about) => words.every((word) => word && about.toLowerCase().includes(word));
    const results = this.#results.filter(({ name, heading, title }) =>
      isMatch(`${name} ${heading} ${title ?? ""}`),
    );
    const regions = this.#regions(isMatch);
    const collections = [...new Set(densities.map(({ collection }) => collection))];
    const rowsOf = (name) =>
      densities.filter(({ collection }) => collection === name).map((d) => this.#rows.density(d));
    byId("results").replaceChildren(
      ...collections.flatMap((name) => listed(name, rowsOf(name))),
      ...listed(
        "Results",
        results.map((result) => this.#rows.result(result)),
      ),
      ...listed("Regions", regions),
    );
    const some = densities.length < matches ? `The largest ${densities.length} of ` : "";
    const hasOthers = !matches && results.length + regions.length > 0;
    byId("matches").textContent =
      text && !hasOthers ? some + counted(matches, "density", "densities") : "";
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
