// The card for a clicked point or a measured box.

import { ask, queryOf } from "./api.js";
import { byId, element, fillCard, number, percent } from "./dom.js";

// This far below the colour scale, there is only a fit's floor, which says nothing of categories.
const NEXT_TO_NOTHING = 1e-3;

export function askDetails(view) {
  if (!view.names.length || !(view.point || view.box)) return null;
  if (view.point) return ask("point", { ...queryOf(view), lon: view.point[0], lat: view.point[1] });
  const [west, south, east, north] = view.box;
  return ask("mass", { ...queryOf(view), west, south, east, north });
}

export function showDetails(view, answer, legend, change) {
  const card = byId("details");
  card.hidden = !answer;
  if (!answer) return;
  const close = () => change({ point: null, box: null });
  if (!view.point) return fillCard(card, "In this box", close, ...inBox(answer));
  const here = answer.intensity ?? answer.value;
  const content =
    here > 0 && here < NEXT_TO_NOTHING * legend.low
      ? [aside("Next to no events here")]
      : [...atPoint(answer), ...ranking(view, answer, change)];
  fillCard(card, place(view.point), close, ...content);
}

function place([lon, lat]) {
  const east = L.Util.wrapNum(lon, [-180, 180]);
  const degrees = (value, signs) => `${Math.abs(value).toFixed(4)}° ${signs[Number(value < 0)]}`;
  return `${degrees(east, "EW")}, ${degrees(lat, "NS")}`;
}

const figure = (text, unit) => element("p", {}, element("strong", {}, text), ` ${unit}`);
const aside = (text) => element("p", { class: "faint" }, text);

function atPoint({ value, intensity }) {
  if (intensity === null) return [figure(number(value), "probability per km²")];
  return [
    figure(number(intensity), "events per km²"),
    aside(`${number(value)} probability per km²`),
  ];
}

function inBox({ mass, events }) {
  return [
    figure(percent(mass), "of the mass"),
    aside(events === null ? "" : `${number(events)} events`),
  ];
}

function ranking(view, { ranked, given }, change) {
  if (!ranked.length) return [];
  const rows = ranked.map(({ name, text, probability }) => {
    const row = element(
      "button",
      {
        title: name,
        "aria-current": view.names.includes(name),
        click: () => change({ names: [name] }),
      },
      element("span", { class: "name" }, text),
      element("span", {}, `${(100 * probability).toFixed(1)}%`),
    );
    row.style.setProperty("--share", `${100 * probability}%`);
    return element("li", {}, row);
  });
  const conditions = Object.entries(given).map(([label, value]) => `, ${label} ${value}`);
  return [
    element("h2", {}, "Likeliest here", ...conditions),
    element("ol", { id: "ranked" }, ...rows),
  ];
}
