// Places that a result or a watch has found: shapes on the map, and a list that leads to each.

import { chartOf } from "./chart.js";
import { element, faint, fillCard, hideCard, unfold } from "./dom.js";
import { ALARMS_AT_ONCE } from "./scene.js";
import { counted, number } from "./words.js";

const LISTED = 200;
const A_NETWORK = 1000; // so many lines lie close together, and are drawn thin

const INK = "#1f2328";
const TEAL = "#00a89b"; // no density has this colour
const HIGHLIGHT = { stroke: true, weight: 3.5, opacity: 1 };

const boxOf = (layer) => layer.getBounds().toBBoxString().split(",").map(Number);
const isLine = ({ type }) => type.endsWith("LineString");
const isArea = ({ type }) => type.endsWith("Polygon");

export class Places {
  hovered = null; // the words for the shape under the pointer
  numbered = []; // the features that have a number on the map
  #found = []; // each feature that has a shape, with that
  #map;
  #card;
  #close;
  #shown = [];
  #letsClicksBy = false;
  #shapes = L.featureGroup();

  constructor(map, card, close) {
    [this.#map, this.#card, this.#close] = [map, card, close];
    this.#shapes.addTo(map.leaflet);
  }

  get bounds() {
    return this.#found.length ? boxOf(this.#shapes) : null;
  }

  /** List the names of the places, each with its box. */
  get regions() {
    return this.#found.map(({ feature, shape }) => ({
      name: feature.words.heading,
      box: boxOf(shape),
    }));
  }

  /** Give the words for the areas that hold a point. */
  holding(point) {
    const found = this.#found.filter(({ feature }) => holds(feature.geometry, point));
    return found.map(({ feature }) => feature.words);
  }

  showResult({ result, layer, drawn }) {
    if (!this.#isNew(result, Boolean(layer), Boolean(drawn))) return;
    const weight = result.features.length < A_NETWORK ? 4 : 1.8;
    const style = ({ colour, geometry, properties, stands_out }) => {
      if (isLine(geometry)) return { color: layer ? INK : (colour ?? INK), weight };
      const filled = colour && !layer;
      const fill = filled ? { fillColor: colour, className: "filled" } : { fillOpacity: 0 };
      if (!stands_out) {
        const edge = filled ? { color: "#fff", weight: 0.6 } : { color: INK, weight: 0.8 };
        return { ...fill, ...edge, stroke: !result.surface };
      }
      const dashArray = layer && properties.ratio < 1 ? "3 4" : null;
      return { ...fill, dashArray, color: INK, weight: layer ? 1.8 : 1.2 };
    };
    const mapped = result.features.length;
    let heading = counted(result.places, "place");
    if (result.places > LISTED) heading = `The first ${LISTED} of ${heading}`;
    if (result.places > mapped) heading += `. The map has the first ${number(mapped)}`;
    const chart = result.chart && chartOf(result.chart);
    this.#fill(result.features, Boolean(drawn), heading, style, chart);
  }

  showAlarms({ alarms, drawn }, change) {
    if (!this.#isNew(alarms, Boolean(drawn))) return;
    const { features, skip, alarms: count } = alarms;
    const end = skip + features.length;
    const some = features.length < count ? `${number(skip + 1)} to ${number(end)} of ` : "";
    const turn = (text, to, isPossible) => {
      const click = () => change({ skip: to > 0 ? String(to) : null });
      return element("button", { click, disabled: isPossible ? null : "" }, text);
    };
    const turns = [turn("Newer", skip - ALARMS_AT_ONCE, skip > 0), turn("Older", end, end < count)];
    // Alarms overlap, so only their outlines take the pointer.
    const style = ({ colour }) => ({ color: colour, weight: 2.2, fill: false });
    const pages = some ? element("div", { class: "switch more" }, ...turns) : null;
    this.#fill(features, Boolean(drawn), some + counted(count, "alarm"), style, pages);
  }

  /** Clear the map and the card if what is to be shown has changed, and say if there is any. */
  #isNew(...shown) {
    if (shown.every((part, position) => part === this.#shown[position])) return false;
    this.#shown = shown;
    this.#shapes.clearLayers();
    [this.hovered, this.#found, this.numbered] = [null, [], []];
    if (!shown[0]) hideCard(this.#card);
    return Boolean(shown[0]);
  }

  /** Where there are tiles beneath, a click on an area asks about the point, as it does elsewhere. */
  #fill(features, hasTiles, heading, style, above) {
    this.#letsClicksBy = hasTiles;
    const rows = features.map((feature, position) => {
      const shape = feature.geometry && this.#draw(feature, style(feature));
      if (shape && feature.number) this.numbered.push(feature);
      return position < LISTED ? this.#row(feature, shape) : null;
    });
    // The first lines lie on top of the later ones.
    const lines = this.#found.filter(({ feature }) => isLine(feature.geometry));
    for (const { shape } of lines.reverse()) shape.bringToFront();
    // What stands out is drawn last, so that its neighbours do not cover its outline.
    for (const { feature, shape } of this.#found) if (feature.stands_out) shape.bringToFront();
    fillCard(this.#card, heading, this.#close, above, element("ol", { class: "more" }, ...rows));
  }

  #draw(feature, style) {
    const letsClicksBy = this.#letsClicksBy && isArea(feature.geometry);
    const shape = L.geoJSON(feature, {
      style: { opacity: 1, stroke: true, ...style },
      pointToLayer: (_, place) => L.circleMarker(place, { radius: 6, bubblingMouseEvents: false }),
      bubblingMouseEvents: letsClicksBy,
      smoothFactor: 0.4,
    });
    shape.on({
      click: ({ latlng }) => letsClicksBy || this.#openPopup(feature, shape, latlng),
      mouseover: () => (this.hovered = feature.words),
      mouseout: () => (this.hovered = null),
    });
    this.#found.push({ feature, shape });
    return shape.addTo(this.#shapes);
  }

  #openPopup({ words }, shape, at) {
    const content = element("div", { class: "place" }, ...placeContent(words));
    const popup = L.popup(at, { content }).openOn(this.#map.leaflet);
    highlight(shape, (shape.isChosen = true));
    popup.once("remove", () => highlight(shape, (shape.isChosen = false)));
    shape.once("remove", () => popup.close());
  }

  #row(feature, shape) {
    const attributes = { class: "place", "data-number": feature.number };
    const row = element("button", attributes, ...placeContent(feature.words));
    if (shape) {
      row.onpointerenter = row.onfocus = () => highlight(shape, true);
      row.onpointerleave = row.onblur = () => highlight(shape, shape.isChosen);
      row.onclick = () => {
        unfold(null);
        this.#map.fit(boxOf(shape), Math.max(this.#map.leaflet.getZoom(), 16));
        const at = feature.anchor?.toReversed() ?? shape.getBounds().getCenter();
        this.#openPopup(feature, shape, at);
      };
    }
    return element("li", {}, row);
  }
}

function highlight(shape, on) {
  if (on) shape.setStyle({ ...HIGHLIGHT, color: TEAL }).bringToFront();
  else shape.resetStyle();
}

/** A point is in an area if a ray from it crosses an odd number of edges. */
function holds(geometry, [lon, lat]) {
  if (!isArea(geometry)) return false;
  const rings = geometry.type === "Polygon" ? geometry.coordinates : geometry.coordinates.flat();
  const crosses = ([x1, y1], [x2, y2]) =>
    y1 > lat !== y2 > lat && lon < x1 + ((lat - y1) / (y2 - y1)) * (x2 - x1);
  const crossed = rings.flatMap((ring) => ring.slice(1).filter((end, i) => crosses(ring[i], end)));
  return crossed.length % 2 === 1;
}

export const placeContent = ({ heading, figure, line }) => [
  element("b", {}, heading),
  element("strong", {}, figure),
  faint(line),
];
