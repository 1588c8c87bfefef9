// Saving what is on show, as a picture or as GeoJSON.

import { ask } from "./api.js";
import { byId, element } from "./dom.js";
import { factsOf } from "./key.js";
import { pictureOf } from "./picture.js";
import { legendAt, titleOf } from "./scene.js";

/** `scene` gives the scene on show, once it has loaded. */
export function listenForDownloads(map, scene, report) {
  const menu = byId("download");
  const close = () => (menu.open = false);
  menu.addEventListener("keydown", ({ key }) => key === "Escape" && close());
  addEventListener("pointerdown", ({ target }) => menu.contains(target) || close());
  for (const button of menu.querySelectorAll("button")) {
    button.onclick = async () => {
      close();
      menu.firstElementChild.focus();
      await save(map, await scene(), button.value, report).catch(report);
    };
  }
}

async function save(map, scene, format, report) {
  const title = titleOf(scene);
  const legend = legendAt(scene, map.leaflet.getZoom());
  const about = { title, facts: factsOf(scene), legend };
  const places = [scene.result, scene.alarms].flatMap((list) => list?.features ?? []);
  const isInSight = ({ number, anchor }) => number && anchor && map.sees([...anchor, ...anchor]);
  const file = await (format === "png"
    ? pictureOf(about, places.filter(isInSight), report)
    : geojsonOf(map, scene, about));
  const words = title.match(/[\p{L}\p{M}\p{N}]+/gu) ?? ["map"];
  const link = element("a", {
    href: URL.createObjectURL(file),
    download: `${words.join("-").slice(0, 80)}.${format}`,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Give the squares and places that reach into the window. Each names its `layer`. */
async function geojsonOf(map, { view, drawn, result, alarms, layer }, { title, facts, legend }) {
  const seen = map.leaflet.getBounds();
  const [west, south, east, north] = seen.toBBoxString().split(",");
  const frame = { west, south, east, north, zoom: map.leaflet.getZoom() };
  const squares = drawn && (await ask("features", { ...drawn, ...frame }));
  const isSeen = (place) => !place.geometry || seen.intersects(L.geoJSON(place).getBounds());
  const named = (name, features = [], more = {}) =>
    features.map(({ type, geometry, properties, number, region, words }) => ({
      type,
      geometry,
      properties: { layer: name, ...more, number, label: words?.heading, region, ...properties },
    }));
  const of = layer?.parts.map(({ text }) => text).join(", ") ?? result?.shown_title;
  const features = [
    ...named(layer ? "density" : "surface", squares?.features, { of }),
    ...named(view.result, result?.features.filter(isSeen), { of: result?.shown_title }),
    ...named("alarms", alarms?.features.filter(isSeen)),
  ];
  const description = [facts, legend?.caption.replace("\n", ", ")].filter(Boolean).join(" · ");
  const text = JSON.stringify({ type: "FeatureCollection", name: title, description, features });
  return new Blob([text], { type: "application/geo+json" });
}
