// The value and the region under the pointer.

import { ask, oneAtATime } from "./api.js";
import { byId, element, faint, refill } from "./dom.js";
import { legendAt } from "./scene.js";
import { reading } from "./words.js";

const GAP = 16;

export class Readout {
  #scene = null; // null while the next one loads
  #pointer = null; // its place on the map, in pixels
  #map;
  #lists;

  constructor(map, lists) {
    [this.#map, this.#lists] = [map, lists];
    const container = map.getContainer();
    const move = (event) => {
      const isOverMap = !event.target.closest(".leaflet-control, .leaflet-popup");
      const hovers = event.pointerType !== "touch" && !event.buttons && isOverMap;
      this.#pointer = hovers ? map.mouseEventToContainerPoint(event) : null;
      this.#refresh();
    };
    container.addEventListener("pointermove", move);
    container.addEventListener("pointerleave", () => ((this.#pointer = null), this.#refresh()));
    map.on("zoomend", () => this.#refresh());
  }

  follow(scene) {
    this.#scene = scene;
    this.#refresh();
  }

  #refresh() {
    if (!this.#pointer || !this.#scene) return void (byId("readout").hidden = true);
    this.#place();
    this.#read();
  }

  #place() {
    const node = byId("readout");
    const { x, y } = this.#pointer;
    const room = this.#map.getSize();
    const beside = (at, size, end) => (at + GAP + size > end ? at - GAP - size : at + GAP);
    node.style.left = `${beside(x, node.offsetWidth, room.x)}px`;
    node.style.top = `${beside(y, node.offsetHeight, room.y)}px`;
  }

  #read = oneAtATime(async () => {
    const scene = this.#scene;
    if (!this.#pointer || !scene) return;
    const { lng: lon, lat } = this.#map.containerPointToLatLng(this.#pointer);
    const zoom = this.#map.getZoom();
    const asked = { ...scene.drawn, lon, lat, zoom };
    const { shown, region } = await ask("readout", asked).catch(() => ({}));
    if (!this.#pointer || scene !== this.#scene) return;
    const place = this.#lists.find((list) => list.hovered)?.hovered;
    const lines = [];
    // Under a hundredth of the scale, a density has no colour, and there is nothing to point at.
    if (shown > (scene.isRatio ? 0 : legendAt(scene, zoom)?.low / 100))
      lines.push(reading(shown, scene));
    if (place) lines.push([place.figure, place.heading]);
    const node = byId("readout");
    const named = region && !place?.heading.toLowerCase().includes(region.toLowerCase());
    refill(
      node,
      ...lines.map(([text, unit]) => element("span", {}, element("b", {}, text), ` ${unit}`)),
      lines.length && scene.layer?.period && !scene.isRatio
        ? faint(scene.layer.period.trim())
        : null,
      named ? faint(region) : null,
    );
    node.hidden = !node.children.length;
    this.#place();
  });
}
