// Asking the server for all that a view shows.

import { ask, remembering } from "./api.js";
import { MAX_ZOOM } from "./map.js";
import { isAt } from "./slider.js";
import { queryOf, showing } from "./view.js";

// Each takes the store's stamp too, so that no answer outlives a refit.
const askLayer = remembering((query) => ask("layer", query));
const askRatio = remembering((query) => ask("layer", query));
const askResult = remembering((query) => ask("result", query));
const askAlarms = remembering((query) => ask("alarms", query));

export const ALARMS_AT_ONCE = 20;

/**
 * Give the scene of a view. A density takes the colours, and a result is then only outlined.
 * A result or a watch that is refused is left out and given to `report`, as is a slider that fails.
 */
export async function sceneOf(asked, stamp, slider, report) {
  const orNull = (error) => (report(error), null);
  const unlessRefused = (error) => (error.isRefusal ? orNull(error) : Promise.reject(error));
  const { result: name, part, watch, skip } = asked;
  const paging = { watch, skip: skip ?? 0, limit: ALARMS_AT_ONCE };
  const [result, alarms] = await Promise.all([
    name === null
      ? null
      : askResult({ result: name, ...(part !== null && { part }) }, stamp).catch(unlessRefused),
    watch === null ? null : askAlarms(paging, stamp).catch(unlessRefused),
  ]);
  const implied = !queryOf(asked) && result?.over;
  const view = implied ? { ...asked, ...showing(result.over) } : asked;
  const query = queryOf(view);
  const scene = { view, stamp, query, result, alarms, implied, layer: null, series: null };
  if (!query) {
    const drawn = result?.surface ? { result: result.name } : null;
    const bounds = result?.bounds;
    return { ...scene, drawn, legend: result?.legend, isRatio: Boolean(drawn), bounds };
  }
  const layer = await askLayer(query, stamp);
  const isRatio = view.against === "parent" && layer.parent !== null;
  const drawn = isRatio ? { ...query, against: "parent" } : query;
  const [shown, series] = await Promise.all([
    isRatio ? askRatio(drawn, stamp) : layer,
    slider.seriesFor(view, layer, drawn, stamp).catch(orNull),
  ]);
  const isPooled = series?.steps.some((step) => step.is_pooled && isAt(step, view));
  const legend = { ...((!isPooled && series?.legend) || shown.legend) };
  if (isRatio) legend.caption = legend.unit = `its usual share of ${layer.parent}`;
  const isFlat = isRatio && shown.tiles <= 1;
  return { ...scene, layer, series, drawn, legend, isRatio, isFlat, bounds: layer.bounds };
}

/** Give a scene's legend at a zoom of the map. Closer in, cells are smaller and peaks higher. */
export function legendAt({ legend }, zoom) {
  const zooms = legend?.zooms ?? [];
  return legend && { ...legend, ...zooms[Math.min(Math.round(zoom), zooms.length - 1)] };
}

/** Give the parameters of the scene's tiles at each zoom, or null if it has none. */
export function tilesOf(scene) {
  if (!scene.drawn) return null;
  return Array.from({ length: MAX_ZOOM + 1 }, (_, zoom) => {
    const { low, high } = legendAt(scene, zoom);
    return String(new URLSearchParams({ ...scene.drawn, low, high, stamp: scene.stamp }));
  });
}

export function titleOf({ view, layer, result, alarms, implied }) {
  const joint = view.combine === "union" ? " or " : " and ";
  const densities = implied ? "" : layer?.parts.map(({ text }) => text).join(joint);
  const titles = [densities, result?.shown_title, alarms && `alarms of ${view.watch}`];
  return titles.filter(Boolean).join(", with ");
}
