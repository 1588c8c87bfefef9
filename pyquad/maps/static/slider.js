// The slider that steps through a label.

import { ask } from "./api.js";
import { byId } from "./dom.js";
import { same, showing } from "./view.js";
import { labelName } from "./words.js";

const PLAY_PAUSE_MS = 700;

export const isAt = (step, view) =>
  view.names.length ? same(step.names, view.names) : same(step.labels, view.labels);

export class Slider {
  #series = null;
  #player = null;

  constructor(change) {
    const slider = byId("slider");
    slider.oninput = () => {
      const { names, labels = null, text } = this.#series.steps[slider.value];
      byId("step").textContent = text;
      const collection = labels && this.#series.collection;
      change(showing({ names, labels, collection }), { isPassing: true });
    };
    byId("label").onchange = ({ target }) => change({ slider: target.value });
    const advance = () => {
      if (document.body.getAttribute("aria-busy") === "true") return;
      const { steps } = this.#series;
      const next = (slider.valueAsNumber + 1) % steps.length;
      slider.value = steps[next].is_pooled ? next + 1 : next;
      slider.oninput();
    };
    byId("play").onclick = () => this.#play(this.#player ? null : advance);
  }

  /** Give the steps that the view is one of, or null. They are kept while it moves among them. */
  async seriesFor(view, layer, query, stamp) {
    const label = ["", ...layer.labels].includes(view.slider) ? view.slider : layer.time_label;
    if (!label) return null;
    const kind = { label, collection: view.collection, keys: Object.keys(query), stamp };
    const known = this.#series;
    if (same(known?.kind, kind) && known.steps.some((step) => isAt(step, view))) return known;
    return (this.#series = { ...(await ask("series", { ...query, label })), ...kind, kind });
  }

  show({ view, layer, series }) {
    const [labels, steps] = [layer?.labels ?? [], series?.steps ?? []];
    this.#series = series;
    byId("stepper").hidden = !labels.length;
    byId("stepper").classList.toggle("more", !steps.length);
    byId("label").replaceChildren(
      new Option(series ? "No slider" : "Step through…", ""),
      ...labels.map((name) => new Option(labelName(name), name, false, name === series?.label)),
    );
    for (const id of ["play", "slider", "step"]) byId(id).hidden = !steps.length;
    if (!steps.length) return this.#play(null);
    // Where the densities are at different steps, the slider shows that of the first.
    let position = steps.findIndex((step) => isAt(step, view));
    const aligned = position >= 0;
    if (!aligned) position = steps.findIndex((step) => step.names[0] === view.names[0]);
    Object.assign(byId("slider"), { max: steps.length - 1, value: position });
    byId("step").textContent = aligned ? steps[position].text : "mixed";
    byId("slider").setAttribute("aria-valuetext", byId("step").textContent);
  }

  #play(advance) {
    clearInterval(this.#player);
    this.#player = advance && setInterval(advance, PLAY_PAUSE_MS);
    byId("play").setAttribute("aria-pressed", Boolean(advance));
  }
}
