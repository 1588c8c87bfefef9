// Every control changes the view, and the whole page is then drawn from the view.

import { Alarms } from "./alarms.js";
import { ask, queryOf, remembering } from "./api.js";
import { askDetails, showDetails } from "./details.js";
import { byId, counted } from "./dom.js";
import { Key } from "./key.js";
import { DensityMap } from "./map.js";
import { Picker } from "./picker.js";
import { readView, writeView } from "./view.js";

const askLayer = remembering((query) => ask("layer", query));
const askAlarms = remembering((watch) => ask("alarms", { watch }));

let view = readView();
let map, key, picker, alarms;
let drawn = null; // the tiles' parameters, as JSON
let bounds = null; // the density's
let drawing = false;

function report(error) {
  byId("message").textContent = error?.message ?? "";
  byId("message").hidden = !error;
}

function goOnWithout(error) {
  report(error);
  return null;
}

/** Change the view. One drawing runs at a time, and the last always shows the newest view. */
async function change(changes) {
  view = { ...view, ...changes };
  if (drawing) return;
  drawing = true;
  document.body.setAttribute("aria-busy", true);
  for (let target = null; target !== view;) {
    target = view;
    report(null);
    await draw(target).catch(fail);
  }
  writeView(view);
  drawing = false;
  document.body.setAttribute("aria-busy", false);
}

async function draw(target) {
  picker.show(target);
  map.showMarks(target);
  document.title = [...target.names, "pyquad"].join(" · ");
  const [layer, details, found] = await Promise.all([
    target.names.length ? askLayer(queryOf(target)) : null,
    askDetails(target),
    target.watch === null ? null : askAlarms(target.watch).catch(goOnWithout),
  ]);
  const series = layer && (await key.seriesFor(target, layer).catch(goOnWithout));
  const legend = series?.legend ?? layer?.legend;
  // The slider is under the user's finger, so it follows the newest view, not the one being drawn.
  if (target === view) key.show(target, layer, series, legend);
  byId("facts").textContent = layer ? factsOf(layer) : "";
  showDetails(target, details, legend, change);
  alarms.show(target.watch, found);

  const tiles = layer && { ...queryOf(target), low: legend.low, high: legend.high };
  const isNew = JSON.stringify(tiles) !== drawn;
  bounds = layer?.bounds ?? alarms.bounds;
  // Go to the density, unless the URL says where to look or some of it is in sight already.
  if (bounds && (!view.at || (isNew && drawn && !map.sees(bounds)))) map.fit(bounds);
  if (details && target.point) map.reveal(target.point);
  map.addBasemap();
  drawn = JSON.stringify(tiles);
  if (isNew) await map.showTiles(tiles);
}

/** Say what went wrong, and take away whatever belonged to the view before. */
async function fail(error) {
  report(error);
  key.show(view, null, null, null);
  showDetails(view, null, null, change);
  byId("facts").textContent = "";
  drawn = "null";
  await map.showTiles(null);
}

function factsOf({ total, tiles }) {
  if (!tiles) return "Empty: 0 everywhere";
  return (total === null ? "" : `${counted(total, "event")} · `) + counted(tiles, "tile");
}

async function start() {
  const settings = await ask("settings");
  map = new DensityMap(settings, change);
  key = new Key(settings, change);
  picker = new Picker(change, report);
  alarms = new Alarms(settings, map, change);
  byId("home").onclick = () => bounds && map.fit(bounds);
  if (view.at) map.goTo(view.at);
  map.leaflet.on("moveend", () => {
    view.at = map.position;
    writeView(view);
  });
  addEventListener("hashchange", () => {
    view = readView();
    if (view.at) map.goTo(view.at);
    change({});
  });
  const [largest] = await picker.search();
  await change(view.names.length || view.watch || !largest ? {} : { names: [largest.name] });
}

start().catch(report);
