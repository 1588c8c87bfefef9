// Words on the map: the numbers of places, and the names of regions that have room for them.

import { element } from "./dom.js";

// Pixels, as map.css sets the type.
const LETTER = 6.4;
const LINE = 11;
const BADGE = 17;
const AROUND_NAME = 26;

const around = (reach) =>
  [7, 1, 5, 3, 0, 4, 6, 2].map((eighth) =>
    [Math.cos, Math.sin].map((along) => Math.round(reach * along((eighth * Math.PI) / 4))),
  );
const STEPS = [[0, 0], ...[1.5, 2.6, 3.7].flatMap((badges) => around(badges * BADGE))];

export class Labels {
  #map;
  #pane;
  #regions;
  #numbers = [];
  #leaders = L.layerGroup();
  #named = true;

  constructor(map, regions) {
    [this.#map, this.#regions] = [map, regions];
    this.#pane = map.createPane("labels");
    this.#pane.classList.add("leaflet-zoom-hide");
    this.#leaders.addTo(map);
    map.on("moveend", () => this.#lay());
  }

  show(numbers, named) {
    [this.#numbers, this.#named] = [numbers, named];
    this.#lay();
  }

  #lay() {
    const pixel = (lon, lat) => this.#map.latLngToLayerPoint([lat, lon]);
    const pixels = ([west, south, east, north]) => L.bounds(pixel(west, north), pixel(east, south));
    const seen = pixels(this.#map.getBounds().toBBoxString().split(",").map(Number));
    const [taken, nodes] = [[], []];
    const place = (lines, kind, centre, size) => {
      const half = L.point(size).divideBy(2);
      const room = L.bounds(centre.subtract(half), centre.add(half));
      if (!seen.contains(centre) || taken.some((other) => other.overlaps(room))) return false;
      taken.push(room);
      nodes.push(element("span", { class: kind }, lines.join("\n")));
      Object.assign(nodes.at(-1).style, { left: `${centre.x}px`, top: `${centre.y}px` });
      return true;
    };
    this.#leaders.clearLayers();
    for (const { number, anchor } of this.#numbers) {
      const spot = pixel(...anchor);
      if (!seen.contains(spot)) continue;
      // A number lies on its place. If another is there, it steps aside and a line leads back.
      const step = STEPS.find((step) => place([number], "number", spot.add(step), [BADGE, BADGE]));
      if (!step || step === STEPS[0]) continue;
      const ends = [spot, spot.add(step)].map((end) => this.#map.layerPointToLatLng(end));
      L.polyline(ends, { color: "#1f2328", weight: 1, interactive: false }).addTo(this.#leaders);
    }
    for (const { name, point, box } of this.#named ? this.#regions : []) {
      const lines = wrapped(name);
      const width = LETTER * Math.max(...lines.map((line) => line.length));
      const size = [width + AROUND_NAME, LINE * lines.length + AROUND_NAME];
      if (pixels(box).getSize().x > 1.2 * width) place(lines, "region", pixel(...point), size);
    }
    this.#pane.replaceChildren(...nodes);
  }
}

/** Break a name at the space nearest to its middle. */
function wrapped(name) {
  const spaces = [...name.matchAll(/ /g)].map(({ index }) => index);
  const [cut] = spaces.sort(
    (a, b) => Math.abs(2 * a - name.length) - Math.abs(2 * b - name.length),
  );
  return cut && name.length > 8 ? [name.slice(0, cut), name.slice(cut + 1)] : [name];
}
