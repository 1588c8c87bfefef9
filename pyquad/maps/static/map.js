// The Leaflet map: the base map, the density's tiles, and the point or box being measured.

import { byId, element } from "./dom.js";
import { rounded } from "./view.js";

const MAX_ZOOM = 22;
const INK = { color: "#1f2328", interactive: false };

export class DensityMap {
  #tiles = null; // on show
  #next = null; // being loaded, unseen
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
    if (basemap) this.#addBasemap(basemap);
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
    const covered = matchMedia("(max-width: 720px)").matches ? byId("key").offsetHeight : 0;
    const options = { paddingBottomRight: [0, covered], maxZoom, animate: false };
    this.leaflet.fitBounds([[south, west], [north, east]], options);
  }

  sees([west, south, east, north]) {
    return this.leaflet.getBounds().intersects([[south, west], [north, east]]);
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
      const corners = [[box[1], box[0]], [box[3], box[2]]];
      L.rectangle(corners, { ...INK, color: "#fff", weight: 4, fill: false }).addTo(this.#marks);
      L.rectangle(corners, { ...INK, weight: 1.5, fillOpacity: 0.05 }).addTo(this.#marks);
    }
  }

  #addBasemap({ url, attribution, link }) {
    // Leaflet takes HTML here, so the text goes through an element to be escaped.
    const credit = element(link ? "a" : "span", link ? { href: link } : {}, attribution).outerHTML;
    const options = { attribution: credit, maxZoom: MAX_ZOOM, maxNativeZoom: 19, className: "base" };
    const layer = L.tileLayer(url, options);
    let reached = false;
    layer.once("tileload", () => (reached = true));
    layer.once("load", () => reached || setTimeout(() => layer.remove())); // offline: stop asking
    this.ready = () => layer.addTo(this.leaflet);
  }

  /** Called once the map is in place, so that no base map is fetched for anywhere else. */
  ready() {}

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
