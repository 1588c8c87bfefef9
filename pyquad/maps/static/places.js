// Places that a result or a watch has found: shapes on the map, and a list that leads to each.

import { element, faint, fillCard, unfold } from "./dom.js";
import { counted, describeAlarm } from "./words.js";

const LISTED = 200;

const INK = "#1f2328";
const TEAL = "#00a89b"; // no density has this colour
const HIGHLIGHT = { stroke: true, weight: 3.5, opacity: 1 };

const boxOf = (layer) => layer.getBounds().toBBoxString().split(",").map(Number);

export class Places {
  hovered = null; // the description of the shape under the pointer
  features = [];
  numbers = []; // labels for the first places that stand out
  #map;
  #card;
  #close;
  #shown = [];
  #shapes = L.featureGroup();

  constructor(map, card, close) {
    [this.#map, this.#card, this.#close] = [map, card, close];
    this.#shapes.addTo(map.leaflet);
  }

  get bounds() {
    return this.#shapes.getLayers().length ? boxOf(this.#shapes) : null;
  }

  showResult({ result, layer }) {
    if (!this.#isNew(result, Boolean(layer))) return;
    const style = ({ colour, properties, stands_out }) => {
      const filled = colour && !layer;
      const fill = filled ? { fillColor: colour, className: "filled" } : { fillOpacity: 0 };
      if (!stands_out) {
        const edge = filled ? { color: "#fff", weight: 0.6 } : { color: INK, weight: 0.8 };
        return { ...fill, ...edge, stroke: !result.surface };
      }
      const dashArray = layer && properties.ratio < 1 ? "3 4" : null;
      return { ...fill, dashArray, color: INK, weight: layer ? 1.8 : 1.2 };
    };
    const heading = counted(result.features.length, "place");
    this.#fill(result, heading, style, ({ words }) => words);
  }

  showAlarms({ alarms }) {
    if (!this.#isNew(alarms)) return;
    const { length } = alarms.features;
    const some = length < alarms.alarms ? `The newest ${length} of ` : "";
    // Alarms overlap, so only their outlines take the pointer.
    const style = () => ({ color: "#00857a", weight: 1.8, fill: false });
    this.#fill(alarms, some + counted(alarms.alarms, "alarm"), style, describeAlarm);
  }

  /** Clear the map and the card if what is to be shown has changed, and say if there is any. */
  #isNew(...shown) {
    if (shown.every((part, position) => part === this.#shown[position])) return false;
    this.#shown = shown;
    this.#shapes.clearLayers();
    [this.hovered, this.features, this.numbers] = [null, [], []];
    this.#card.hidden = true;
    return Boolean(shown[0]);
  }

  #fill({ features }, heading, style, describe) {
    this.features = features;
    const rows = features.map((feature, position) => {
      const about = describe(feature);
      const shape = feature.geometry && this.#draw(feature, style(feature), about);
      if (feature.number) this.numbers.push({ text: `${feature.number}`, box: boxOf(shape) });
      return position < LISTED ? this.#row(about, shape, feature.number ?? "") : null;
    });
    // What stands out is drawn last, so that its neighbours do not cover its outline.
    this.#shapes.eachLayer((shape) => shape.options.standsOut && shape.bringToFront());
    const list = element("ol", { class: "more" }, ...rows);
    const cut = features.length > LISTED ? `The first ${LISTED} of ` : "";
    fillCard(this.#card, cut + heading, this.#close, list);
  }

  #draw(feature, style, about) {
    const shape = L.geoJSON(feature, {
      style: { opacity: 1, stroke: true, ...style },
      pointToLayer: (_, place) => L.circleMarker(place),
      bubblingMouseEvents: false,
      smoothFactor: 0.4,
      standsOut: feature.stands_out,
    });
    shape.bindPopup(() => element("div", { class: "place" }, ...content(about)));
    shape.on({
      popupopen: () => highlight(shape, true),
      popupclose: () => highlight(shape, false),
      mouseover: () => (this.hovered = about),
      mouseout: () => (this.hovered = null),
    });
    return shape.addTo(this.#shapes);
  }

  #row(about, shape, number) {
    const row = element("button", { class: "place", "data-number": number }, ...content(about));
    if (shape) {
      row.onpointerenter = row.onfocus = () => highlight(shape, true);
      row.onpointerleave = row.onblur = () => highlight(shape, shape.isPopupOpen());
      row.onclick = () => {
        unfold(null);
        this.#map.fit(boxOf(shape), Math.max(this.#map.leaflet.getZoom(), 13));
        shape.openPopup(shape.getBounds().getCenter());
      };
    }
    return element("li", {}, row);
  }
}

function highlight(shape, on) {
  if (on) shape.setStyle({ ...HIGHLIGHT, color: TEAL }).bringToFront();
  else shape.resetStyle();
}

const content = ({ heading, figure, line }) => [
  element("b", {}, heading),
  element("strong", {}, figure),
  faint(line),
];
