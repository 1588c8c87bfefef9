// The card for a clicked point or a measured box.

import { ask } from "./api.js";
import { byId, element, fillCard, hideCard } from "./dom.js";
import { placeContent } from "./places.js";
import { legendAt } from "./scene.js";
import { picking } from "./view.js";
import { number, percent, reading } from "./words.js";

// This far below the colour scale, there is only a fit's floor, which says nothing of categories.
const NEXT_TO_NOTHING = 1e-3;
const NO_DENSITY = "Measure estimates the events of a density. Choose one from the layers.";

/** Give what is known of the view's point or box, or null if it has neither. */
export async function askDetails({ view, query, drawn }, zoom) {
  if (view.point) {
    const [lon, lat] = view.point;
    const asked = [
      ask("readout", { ...drawn, lon, lat, zoom }),
      query && ask("point", { ...query, lon, lat }),
    ];
    return Object.assign({ zoom }, ...(await Promise.all(asked)));
  }
  if (!view.box) return null;
  const [west, south, east, north] = view.box;
  return query ? ask("mass", { ...query, west, south, east, north }) : {};
}

/** Whatever is marked on the map has a card, so that it can be closed. `places` hold its point. */
export function showDetails(scene, answer, places, change) {
  const card = byId("details");
  if (!answer) return hideCard(card);
  const close = () => change({ point: null, box: null });
  const { point } = scene.view;
  const heading = point ? [answer.region, place(point)].filter(Boolean).join(" · ") : "In this box";
  if (answer.error) return fillCard(card, heading, close, aside(answer.error.message));
  if (!point) return fillCard(card, heading, close, ...inBox(answer));
  const legend = legendAt(scene, answer.zoom);
  const isNothing =
    !scene.isRatio && answer.shown > 0 && answer.shown < NEXT_TO_NOTHING * legend.low;
  const content = isNothing
    ? [aside("Next to no events here")]
    : [...atPoint(scene, legend, answer), ...ranking(scene, answer, change)];
  const around = places.map((words) => element("div", { class: "place" }, ...placeContent(words)));
  fillCard(card, heading, close, ...content, ...around);
}

function place([lon, lat]) {
  const east = L.Util.wrapNum(lon, [-180, 180]);
  const degrees = (value, signs) => `${Math.abs(value).toFixed(4)}° ${signs[Number(value < 0)]}`;
  return `${degrees(east, "EW")}, ${degrees(lat, "NS")}`;
}

const figure = (text, unit) => element("p", {}, element("strong", {}, text), ` ${unit}`);
const aside = (text, more = "") => element("p", { class: `faint ${more}` }, text);

function atPoint(scene, legend, { shown, intensity, period }) {
  if (shown === null) return scene.drawn ? [aside("No ratio here")] : [];
  const reads = figure(...reading(shown, scene));
  if (intensity == null) return [reads];
  if (scene.isRatio) return [reads, aside(`${number(intensity)} events per km²${period}`, "more")];
  const how = [period.trim(), legend.how].filter(Boolean).join(", ");
  return how ? [reads, aside(how, "more")] : [reads];
}

function inBox({ mass, events, period }) {
  if (mass === undefined) return [aside(NO_DENSITY)];
  if (events === null) return [figure(percent(mass), "of the probability")];
  return [
    element("p", {}, "about ", element("strong", {}, number(events)), ` events${period}`),
    aside(`${percent(mass)} of all. This is an estimate from the density, and not a count.`),
  ];
}

function ranking({ view, layer }, { ranked, given_text }, change) {
  if (!ranked?.length) return [];
  const { collection } = layer.parts[0];
  const rows = ranked.map(({ name, labels, text, probability }) => {
    const choice = name === null ? { collection, labels } : { names: [name] };
    const isShown = name === null ? view.labels?.category === text : view.names.includes(name);
    const row = element(
      "button",
      { title: name, "aria-current": isShown, click: () => change(picking(choice)) },
      element("span", { class: "name" }, text),
      element("span", {}, `${(100 * probability).toFixed(1)}%`),
    );
    row.style.setProperty("--share", `${100 * probability}%`);
    return element("li", {}, row);
  });
  return [
    element("h2", { class: "more" }, ["Likeliest here", given_text].filter(Boolean).join(", ")),
    element("ol", { id: "ranked", class: "more" }, ...rows),
  ];
}
