// The Leaflet map: the base map, the density's tiles, and the point or box being measured.

import { byId, element, isNarrow } from "./dom.js";
import { rounded } from "./view.js";

const MAX_ZOOM = 22;
const INK = { color: "#1f2328", interactive: false };

function baseLayer({ url, attribution, link }) {
  // Leaflet takes HTML here, so the text goes through an element to be escaped.
  const credit = element(link ? "a" : "span", link ? { href: link } : {}, attribution).outerHTML;
  const options = { attribution: credit, maxZoom: MAX_ZOOM, maxNativeZoom: 19, className: "base" };
  const layer = L.tileLayer(url, options);
  let reached = false;
  layer.once("tileload", () => (reached = true));
  layer.once("load", () => reached || setTimeout(() => layer.remove())); // offline: stop asking
  return layer;
}

/** Give the pixels that the cards take from the right and from the bottom of the map. */
function coveredByCards() {
  const cards = byId("cards");
  if (!isNarrow()) return [cards.offsetWidth, 0];
  return [0, [...cards.children].reduce((sum, card) => sum + card.offsetHeight, 0)];
}

export class DensityMap {
  #tiles = null; // on show
  #next = null; // being loaded, unseen
  #base = null; // until it is added
  #marks = L.layerGroup();

  constructor({ basemap, boundary }, change) {
    this.leaflet = L.map("map", {
      center: [20, 0],
      zoom: 2,
      maxZoom: MAX_ZOOM,
      boxZoom: false,
      fadeAnimation: false,
      zoomControl: false,
    });
    this.leaflet.attributionControl.setPrefix(false);
    L.control.zoom({ position: "topright" }).addTo(this.leaflet);
    L.control.scale({ position: "topleft", imperial: false }).addTo(this.leaflet);
    this.#base = basemap && baseLayer(basemap);
    const lines = boundary.map((line) => line.map(([lon, lat]) => [lat, lon]));
    L.polyline(lines, { ...INK, weight: 0.7, opacity: 0.5 }).addTo(this.leaflet);
    this.#marks.addTo(this.leaflet);
    this.#listen(change);
  }

  get position() {
    const { lng, lat } = this.leaflet.getCenter();
    return [rounded(lng), rounded(lat), this.leaflet.getZoom()];
  }

  goTo([lon, lat, zoom]) {
    this.leaflet.setView([lat, lon], zoom, { animate: false });
  }

  fit([west, south, east, north], maxZoom = 18) {
    const bounds = L.latLngBounds([south, west], [north, east]);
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
    const card = byId("details").getBoundingClientRect();
    const { x, y } = this.leaflet.latLngToContainerPoint([lat, lon]).add([map.left, map.top]);
    if (x < card.left || x > map.right || y < card.top || y > map.bottom) return;
    this.leaflet.panBy(isNarrow() ? [0, y - card.top + 30] : [x - card.left + 30, 0], {
      animate: false,
    });
  }

  sees([west, south, east, north]) {
    return this.leaflet.getBounds().intersects([
      [south, west],
      [north, east],
    ]);
  }

  /** Swap in the tiles of a query once they have all arrived, so that a slider never flickers. */
  async showTiles(parameters) {
    this.#next?.remove();
    this.#next = null;
    let next = null;
    if (parameters) {
      const url = `tiles/{z}/{x}/{y}{r}.png?${new URLSearchParams(parameters)}`;
      const options = { maxZoom: MAX_ZOOM, opacity: 0, zIndex: 2, className: "density" };
      next = this.#next = L.tileLayer(url, options).addTo(this.leaflet);
      if (next.isLoading()) await new Promise((done) => next.once("load remove", done));
      await Promise.resolve(); // let a newer call, which removed this layer, finish taking over
      if (this.#next !== next) return;
    }
    this.#tiles?.remove();
    this.#tiles = next?.setOpacity(1);
    this.#next = null;
  }

  showMarks({ point, box }) {
    this.#marks.clearLayers();
    if (point) {
      const style = { ...INK, radius: 6, weight: 2, fillColor: "#fff", fillOpacity: 1 };
      L.circleMarker([point[1], point[0]], style).addTo(this.#marks);
    }
    if (box) {
      const corners = [
        [box[1], box[0]],
        [box[3], box[2]],
      ];
      L.rectangle(corners, { ...INK, color: "#fff", weight: 4, fill: false }).addTo(this.#marks);
      L.rectangle(corners, { ...INK, weight: 1.5, fillOpacity: 0.05 }).addTo(this.#marks);
    }
  }

  /** Call this once the map is in place, so that no base map is fetched for anywhere else. */
  addBasemap() {
    if (navigator.onLine) this.#base?.addTo(this.leaflet);
    this.#base = null;
  }

  #listen(change) {
    const container = this.leaflet.getContainer();
    const button = byId("measure");
    let start = null;
    let dragged = false;
    const setMeasuring = (on) => {
      button.setAttribute("aria-pressed", on);
      container.classList.toggle("measuring", on);
      this.leaflet.dragging[on ? "disable" : "enable"]();
    };
    const boxTo = (event) => {
      const bounds = L.latLngBounds(start, this.leaflet.mouseEventToLatLng(event));
      return bounds.toBBoxString().split(",").map(Number).map(rounded);
    };
    button.onclick = () => setMeasuring(!container.classList.contains("measuring"));
    container.addEventListener("pointerdown", (event) => {
      dragged = false;
      if (event.target.closest(".leaflet-control")) return;
      if (event.shiftKey || container.classList.contains("measuring")) {
        start = this.leaflet.mouseEventToLatLng(event);
        container.setPointerCapture(event.pointerId);
      }
    });
    container.addEventListener("pointermove", (event) => {
      if (start) this.showMarks({ box: boxTo(event) });
    });
    container.addEventListener("pointercancel", () => (start = null));
    container.addEventListener("pointerup", (event) => {
      if (!start) return;
      const box = boxTo(event);
      start = null;
      dragged = box[0] < box[2] && box[1] < box[3];
      setMeasuring(false);
      change(dragged ? { box, point: null } : {});
    });
    this.leaflet.on("click", ({ latlng }) => {
      if (!dragged) change({ point: [rounded(latlng.lng), rounded(latlng.lat)], box: null });
    });
  }
}
