// Every control changes the view. That gives a scene, from which the whole page is drawn.

import { ask } from "./api.js";
import { askDetails, showDetails } from "./details.js";
import { byId } from "./dom.js";
import { listenForDownloads } from "./download.js";
import { Key } from "./key.js";
import { Labels } from "./labels.js";
import { DensityMap } from "./map.js";
import { listenForMarks } from "./measure.js";
import { Picker } from "./picker.js";
import { Places } from "./places.js";
import { Readout } from "./readout.js";
import { sceneOf, tilesOf, titleOf } from "./scene.js";
import { Slider } from "./slider.js";
import { queryOf, readView, rounded, same, writeView } from "./view.js";

const LOOK_FOR_CHANGES_MS = 10_000;

let view = readView();
let scene = null; // the one on show
let stamp = null; // of the store, as the list of layers shows it
let drawing = null; // a promise, while the page is behind the view
let isNewEntry = false; // whether the view is one that Back should lead away from
let map, key, slider, picker, places, alarms, labels, readout;

function report(error) {
  byId("message").textContent = error?.message ?? "";
  byId("message").hidden = !error;
}

/** Give what decides a view's colours. When that changes, those on show no longer belong to it. */
const subjectOf = (view) => [queryOf(view), view.against, view.result, view.part];

const layersOf = (view) => [...subjectOf(view), view.watch];

const showOpacity = () =>
  map.setOpacity(view.opacity, Boolean(scene?.layer && (scene.result ?? scene.alarms)));

/** Change the view. Back passes over a change that `isPassing`, such as a slider's step. */
function change(changes, { isPassing = false } = {}) {
  const before = view;
  view = { ...view, ...changes };
  if (!same(subjectOf(view), subjectOf(before))) document.body.classList.add("stale");
  isNewEntry ||= !isPassing && !same(layersOf(view), layersOf(before));
  mark();
  return (drawing ??= catchUp());
}

function mark() {
  picker.mark(view);
  key.mark(view);
  showOpacity();
}

/** One drawing runs at a time, and the last always shows the newest view. */
async function catchUp() {
  document.body.setAttribute("aria-busy", true);
  readout.follow(null);
  for (let target = null; target !== view;) {
    target = view;
    report(null);
    await draw(target).catch((error) => {
      report(error);
      if (error.isRefusal || !scene)
        return show(target, { view: target, series: null, drawn: null }, null);
      // The failure may pass, so the map stays as it was, and the controls go back to that.
      if (target === view) [view, isNewEntry] = [(target = { ...scene.asked, at: view.at }), false];
      map.showMarks(view);
      mark();
      slider.show(scene);
      key.show(scene);
    });
  }
  writeView(view, isNewEntry);
  readout.follow(scene);
  [drawing, isNewEntry] = [null, false];
  document.body.classList.remove("stale");
  document.body.setAttribute("aria-busy", false);
}

async function draw(target) {
  map.showMarks(target);
  await followStore();
  const next = await sceneOf(target, stamp, slider, report);
  // What was refused has been reported. It leaves the view, as there is no button to close it.
  if (!next.result) Object.assign(target, { result: null, part: null });
  if (!next.alarms) Object.assign(target, { watch: null, skip: null });
  const zoom = map.leaflet.getZoom();
  await show(target, next, await askDetails(next, zoom).catch((error) => ({ error })));
}

/** List the layers again if the store has changed. */
async function followStore() {
  const now = (await ask("stamp")).stamp;
  if (now === stamp) return;
  await picker.list(await ask("catalogue"));
  stamp = now;
}

/** Draw again if a refit or the like has come since the page was last drawn. */
async function lookForChanges() {
  if (document.hidden || drawing) return;
  const now = await ask("stamp").catch(() => null);
  if (now && now.stamp !== stamp) change({});
}

async function show(target, next, details) {
  const before = scene;
  scene = Object.assign(next, { asked: target });
  document.title = [titleOf(next), "pyquad"].filter(Boolean).join(" · ");
  key.show(next);
  // These may be under the user's finger, so they follow the newest view alone.
  if (target === view) slider.show(next);
  if (target === view) picker.follow(next.layer?.parts ?? []);
  places.showResult(next);
  alarms.showAlarms(next, change);
  const around = target.point ? [places, alarms].flatMap((list) => list.holding(target.point)) : [];
  showDetails(next, details, around, change);
  byId("measure").disabled = !next.query;
  key.showLegend(next, map.leaflet.getZoom());
  showOpacity();

  // Go to the layer, unless the URL says where to look or some of it is in sight already.
  const bounds = (next.bounds ??= alarms.bounds);
  const isLost = before && bounds && !same(bounds, before.bounds) && !map.sees(bounds);
  if (bounds && (!view.at || isLost)) map.fit(bounds);
  if (details && target.point && !same(target.point, before?.view.point)) map.reveal(target.point);
  labels.show([...places.numbered, ...alarms.numbered], target.regions === null);
  map.addBasemap();
  await map.showTiles(tilesOf(next));
}

async function start() {
  const settings = await ask("settings");
  map = new DensityMap(settings, report);
  key = new Key(change);
  slider = new Slider(change);
  picker = new Picker(change, report, {
    regions: () => [...places.regions, ...settings.regions],
    goTo: (box) => map.fit(box, 16),
  });
  places = new Places(map, byId("places"), () => change({ result: null, part: null }));
  alarms = new Places(map, byId("alarms"), () => change({ watch: null, skip: null }));
  labels = new Labels(map.leaflet, settings.regions);
  readout = new Readout(map.leaflet, [alarms, places]);
  listenForMarks(map, change);
  listenForDownloads(map, async () => (await drawing, scene), report);
  byId("region-names").parentElement.hidden = !settings.regions.length;
  byId("home").onclick = () => scene?.bounds && map.fit(scene.bounds);
  if (view.at) map.goTo(view.at);
  map.leaflet.on("moveend", () => {
    const { lng, lat } = map.leaflet.getCenter();
    view.at = [rounded(lng), rounded(lat), map.leaflet.getZoom()];
    if (!drawing) writeView(view); // the entry that Back will lead to keeps its own layers
    lookForChanges();
  });
  map.leaflet.on("zoomend", () => {
    if (scene) key.showLegend(scene, map.leaflet.getZoom());
    if (view.point) change({}); // its card gives the value of the cell that is drawn
  });
  byId("skip").onclick = () => byId("map").focus();
  addEventListener("focus", lookForChanges);
  setInterval(lookForChanges, LOOK_FOR_CHANGES_MS);
  addEventListener("hashchange", () => {
    const next = readView();
    change(next, { isPassing: true });
    if (next.at) map.goTo(next.at);
  });
  const isChosen = queryOf(view) || view.result || view.watch;
  await change(isChosen ? {} : await firstChoice(), { isPassing: true });
}

/** With nothing asked for, show the largest density, or else a result. */
async function firstChoice() {
  const [largest] = (await ask("densities")).densities;
  return largest
    ? { names: [largest.name] }
    : { result: (await ask("catalogue")).results[0]?.name ?? null };
}

start().catch((error) => {
  report(error);
  document.body.setAttribute("aria-busy", false);
});
