// The card that says what is on the map, with its legend and its switches.

import { byId, closeButton, element, faint, foldButton, hideCard, refill } from "./dom.js";
import { showing } from "./view.js";
import { legendAt } from "./scene.js";
import { counted, ticksOf } from "./words.js";

export class Key {
  #change;

  constructor(change) {
    this.#change = change;
    byId("chips").after(foldButton(byId("key")));
    for (const key of ["combine", "against"]) {
      for (const button of byId(key).children) {
        button.onclick = () => change({ [key]: button.value || null });
      }
    }
    byId("part").onchange = ({ target }) => change({ part: target.value || null });
    byId("opacity").oninput = ({ target }) => change({ opacity: target.value });
    byId("region-names").onchange = ({ target }) =>
      change({ regions: target.checked ? null : "unnamed" });
  }

  /** Set the switches, which need not wait for the server. */
  mark(view) {
    for (const key of ["combine", "against"]) {
      for (const button of byId(key).children) {
        button.setAttribute("aria-pressed", button.value === (view[key] ?? ""));
      }
    }
    byId("region-names").checked = view.regions === null;
  }

  show(scene) {
    const { view, layer, result } = scene;
    const chips = this.#chips(scene);
    if (chips.length) byId("key").hidden = false;
    else hideCard(byId("key"));
    refill(byId("chips"), ...chips);
    byId("facts").textContent = factsOf(scene);
    const cautions = (result?.cautions ?? []).map((text) => element("li", {}, text));
    byId("cautions").hidden = !cautions.length;
    byId("cautions").lastElementChild.replaceChildren(...cautions);
    byId("combine").hidden = view.names.length < 2;
    byId("against").hidden = !layer?.parent;
    byId("against").lastElementChild.textContent = `Against ${layer?.parent}`;
    const parts = result?.parts ?? [];
    byId("part").hidden = parts.length < 2;
    byId("part").replaceChildren(
      ...(result?.adds_up ? [new Option("All together", "")] : []),
      ...parts.map(({ name, text }) => new Option(text, name, false, name === result.part)),
    );
  }

  showLegend(scene, zoom) {
    const legend = legendAt(scene, zoom);
    byId("legend").hidden = !legend;
    if (!legend) return;
    const { colours, steps, caption } = legend;
    const stops = colours.map((colour, i) =>
      steps ? `${colour} 0 ${(100 * (i + 1)) / colours.length}%` : colour,
    );
    byId("ramp").style.background = `linear-gradient(to right, ${stops})`;
    byId("unit").textContent = caption;
    byId("ticks").replaceChildren(
      ...ticksOf(legend).map(({ position, text, align }) => {
        const tick = element("span", { class: align }, text);
        tick.style.left = `${100 * position}%`;
        return tick;
      }),
    );
  }

  #chips({ view, layer, result, implied }) {
    // A name that the server does not know still gets a chip, so that it can be removed.
    const parts = layer?.parts ?? view.names.map((name) => ({ name, text: name }));
    const isMixed = collectionsOf(parts).length > 1;
    const chips = (implied ? [] : parts).map(({ name, text, collection }) => {
      const names = view.names.filter((other) => other !== name);
      return this.#chip(text, isMixed ? collection : "", name ?? text, showing({ names }));
    });
    if (!result) return chips;
    const { name, shown_title } = result;
    return [...chips, this.#chip(shown_title, "", name, { result: null, part: null })];
  }

  #chip(text, source, name, removed) {
    const words = element(
      "p",
      { title: name },
      element("b", { class: "name" }, text),
      faint(source),
    );
    const remove = closeButton(`Remove ${name}`, () => this.#change(removed));
    return element("li", {}, words, remove);
  }
}

const collectionsOf = (parts) => [...new Set(parts.map(({ collection }) => collection))];

export function factsOf({ layer, result, implied, isFlat }) {
  if (!layer || implied) {
    const { heading, headline, note } = result ?? {};
    return [heading, headline, note].filter(Boolean).join(" · ");
  }
  if (!layer.tiles) return "Empty: 0 everywhere";
  const events =
    layer.total === null
      ? null
      : `${counted(layer.total, "event")} ${layer.forecast ?? layer.period.trim()}`;
  const flat = isFlat && `no difference from ${layer.parent} was found`;
  return [collectionsOf(layer.parts).join(", "), events?.trim(), flat].filter(Boolean).join(" · ");
}
