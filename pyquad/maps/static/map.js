// The Leaflet map: the base map, the boundary, a layer's tiles, and the chosen point or box.

import { byId, element, isNarrow } from "./dom.js";

export const MAX_ZOOM = 22;
const RETRY_MS = 1000;
const INK = { color: "#1f2328", interactive: false };

const cornersOf = ([west, south, east, north]) => L.latLngBounds([south, west], [north, east]);

function baseLayer({ url, attribution, link }, onUnreachable) {
  // Leaflet takes HTML here, so the text goes through an element to be escaped.
  const credit = element(link ? "a" : "span", link ? { href: link } : {}, attribution).outerHTML;
  const options = { attribution: credit, maxZoom: MAX_ZOOM, maxNativeZoom: 19, className: "base" };
  const layer = L.tileLayer(url, options);
  let reached = false;
  layer.once("tileload", () => (reached = true));
  layer.once("load", () => reached || setTimeout(() => (layer.remove(), onUnreachable())));
  return layer;
}

/** Without a base map, the server's rough coasts and borders show where a wide view is. */
function addGround(map, { attribution, finest }) {
  const layer = L.tileLayer("ground/{z}/{x}/{y}.png", { attribution, className: "ground" });
  const follow = () => (map.getZoom() <= finest ? layer.addTo(map) : layer.remove());
  Object.assign(layer.options, { maxNativeZoom: finest, maxZoom: MAX_ZOOM });
  map.on("zoomend", follow);
  follow();
}

/** Give the pixels that the cards take from the right and from the bottom of the map. */
function coveredByCards() {
  const { offsetWidth, offsetHeight } = byId("cards");
  return isNarrow() ? [0, offsetHeight] : [offsetWidth, 0];
}

export class DensityMap {
  #tiles = null;
  #queries = null; // of those tiles, unless some failed
  #addBase; // until it is added
  #marks = L.layerGroup();
  #report;

  constructor({ basemap, ground, boundary }, report) {
    this.#report = report;
    const map = (this.leaflet = L.map("map", {
      center: [20, 0],
      zoom: 2,
      maxZoom: MAX_ZOOM,
      boxZoom: false,
      fadeAnimation: false,
      zoomControl: false,
    }));
    map.attributionControl.setPrefix(false);
    L.control.zoom({ position: "topleft" }).addTo(map);
    L.control.scale({ position: "bottomleft", imperial: false }).addTo(map);
    this.#addBase = () => {
      if (!basemap || !navigator.onLine) return addGround(map, ground);
      baseLayer(basemap, () => addGround(map, ground)).addTo(map);
    };
    const lines = boundary.map((line) => line.map(([lon, lat]) => [lat, lon]));
    L.polyline(lines, { ...INK, weight: 0.7, opacity: 0.45 }).addTo(map);
    this.#marks.addTo(map);
    map.on("layeradd layerremove", ({ layer }) => layer.getTileSize && this.#showOpacity());
  }

  goTo([lon, lat, zoom]) {
    this.leaflet.setView([lat, lon], zoom, { animate: false });
  }

  fit(box, maxZoom = 18) {
    const bounds = cornersOf(box);
    // Keep clear of the cards, as far as that can be done without zooming out.
    const zoom = Math.min(this.leaflet.getBoundsZoom(bounds), maxZoom);
    const corners = [bounds.getNorthWest(), bounds.getSouthEast()];
    const pixels = L.bounds(corners.map((corner) => this.leaflet.project(corner, zoom)));
    const spare = this.leaflet.getSize().subtract(pixels.getSize());
    const [right, bottom] = coveredByCards();
    const shift = [Math.min(right, spare.x) / 2, Math.min(bottom, spare.y) / 2];
    const centre = pixels.getCenter().add(shift);
    this.leaflet.setView(this.leaflet.unproject(centre, zoom), zoom, { animate: false });
  }

  /** Move a clicked point out from under the card that it has opened. */
  reveal([lon, lat]) {
    const map = this.leaflet.getContainer().getBoundingClientRect();
    const cards = byId("cards").getBoundingClientRect();
    const { x, y } = this.leaflet.latLngToContainerPoint([lat, lon]).add([map.left, map.top]);
    if (x < cards.left || x > map.right || y < cards.top || y > cards.bottom) return;
    const away = isNarrow() ? [0, y - cards.top + 30] : [x - cards.left + 30, 0];
    this.leaflet.panBy(away, { animate: false });
  }

  sees(box) {
    return this.leaflet.getBounds().intersects(cornersOf(box));
  }

  /** Swap in tiles, given their query at each zoom, once all have arrived: so nothing flickers. */
  async showTiles(queries) {
    if (queries && String(queries) === this.#queries) return;
    this.#queries = queries && String(queries);
    const options = { maxZoom: MAX_ZOOM, opacity: 0, zIndex: 2, className: "density" };
    const query = ({ z }) => queries[z];
    const next = queries && L.tileLayer("tiles/{z}/{x}/{y}{r}.png?{query}", { ...options, query });
    if (next) {
      const mark = (on) => document.body.classList.toggle("fetching", on);
      next.on("loading", () => mark(true)).on("load remove", () => mark(false));
      next.on("tileerror", ({ tile }) => {
        if (!tile.src.endsWith("&again")) {
          return setTimeout(() => tile.isConnected && (tile.src += "&again"), RETRY_MS);
        }
        this.#queries = null;
        this.#report(new Error("Part of the map did not load. Is pyquad serve still running?"));
      });
      next.addTo(this.leaflet);
      if (next.isLoading()) await new Promise((done) => next.once("load", done));
    }
    this.#tiles?.remove();
    this.#tiles = next?.setOpacity(1);
  }

  /** Set the opacity of the colours. Without a number, map.css chooses by what else is there. */
  setOpacity(text, isBeneath) {
    const opacity = parseFloat(text);
    const { style, classList } = this.leaflet.getContainer();
    style.setProperty("--opacity", opacity >= 0 ? opacity : "");
    classList.toggle("beneath", isBeneath);
    this.#showOpacity();
  }

  showMarks({ point, box }) {
    this.#marks.clearLayers();
    const ink = { ...INK, pane: "markerPane" }; // above the places and their names
    if (point) {
      const style = { ...ink, radius: 6, weight: 2, fillColor: "#fff", fillOpacity: 1 };
      L.circleMarker([point[1], point[0]], style).addTo(this.#marks);
    }
    if (box) {
      const corners = cornersOf(box);
      L.rectangle(corners, { ...ink, color: "#fff", weight: 4, fill: false }).addTo(this.#marks);
      L.rectangle(corners, { ...ink, weight: 1.5, fillOpacity: 0.05 }).addTo(this.#marks);
    }
  }

  /** Call this once the map is in place, so that no base map is fetched for anywhere else. */
  addBasemap() {
    this.#addBase?.();
    this.#addBase = null;
  }

  #showOpacity() {
    const style = getComputedStyle(this.leaflet.getContainer());
    byId("opacity").value = parseFloat(style.getPropertyValue("--opacity"));
    byId("ramp").style.opacity = byId("opacity").value; // so that the legend matches the map
  }
}
