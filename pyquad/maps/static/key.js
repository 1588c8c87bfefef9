// The legend, and the slider that steps through a label.

import { ask, queryOf } from "./api.js";
import { byId, element } from "./dom.js";

const PLAY_PAUSE_MS = 700;

const sameNames = (a, b) => JSON.stringify(a) === JSON.stringify(b);

export class Key {
  #series = null;
  #player = null;

  constructor({ colours }, change) {
    byId("ramp").style.background = `linear-gradient(to right, ${colours})`;
    const slider = byId("slider");
    slider.oninput = () => change({ names: this.#series.steps[slider.value].names });
    byId("label").onchange = ({ target }) => change({ slider: target.value });
    const advance = () => {
      if (document.body.getAttribute("aria-busy") === "true") return;
      slider.value = (slider.valueAsNumber + 1) % this.#series.steps.length;
      slider.oninput();
    };
    byId("play").onclick = () => this.#play(this.#player ? null : advance);
  }

  /** Give the steps that the view is one of, or null. They are kept while it moves among them. */
  async seriesFor(view, layer) {
    const label = ["", ...layer.labels].includes(view.slider) ? view.slider : layer.time_label;
    if (!label) return null;
    const known = this.#series;
    const same = known?.label === label && known.combine === view.combine;
    if (same && known.steps.some((step) => sameNames(step.names, view.names))) return known;
    return { ...(await ask("series", { ...queryOf(view), label })), label, combine: view.combine };
  }

  show(view, layer, series, legend) {
    this.#series = series;
    byId("key").hidden = !layer;
    if (!series) this.#play(null);
    if (!layer) return;
    this.#showSlider(view, layer.labels, series);
    byId("unit").textContent = `${legend.unit} (log scale)`;
    byId("ticks").replaceChildren(
      ...legend.ticks.map(({ position, text }) => {
        const tick = element("span", {}, text);
        tick.style.left = `${100 * position}%`;
        return tick;
      }),
    );
  }

  #showSlider(view, labels, series) {
    const steps = series?.steps ?? [];
    byId("stepper").hidden = !labels.length;
    byId("label").replaceChildren(
      new Option(series ? "no slider" : "Step through…", ""),
      ...labels.map((label) => new Option(label, label, false, label === series?.label)),
    );
    for (const id of ["play", "slider", "step"]) byId(id).hidden = !steps.length;
    if (!steps.length) return this.#play(null);
    // Where the densities are at different steps, the slider shows that of the first.
    let position = steps.findIndex((step) => sameNames(step.names, view.names));
    const aligned = position >= 0;
    if (!aligned) position = steps.findIndex((step) => step.names[0] === view.names[0]);
    Object.assign(byId("slider"), { max: steps.length - 1, value: position });
    byId("step").textContent = aligned ? steps[position].value : "mixed";
    byId("slider").setAttribute("aria-valuetext", byId("step").textContent);
  }

  #play(advance) {
    clearInterval(this.#player);
    this.#player = advance && setInterval(advance, PLAY_PAUSE_MS);
    byId("play").setAttribute("aria-pressed", Boolean(advance));
  }
}
