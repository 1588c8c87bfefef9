// The view: all that the page shows, as it is kept after the # of the URL.

const LISTS = { at: 3, point: 2, box: 4 }; // lon,lat,zoom; lon,lat; west,south,east,north
const TEXTS = [
  "collection", // with `labels`, and in place of `names`: the union of some of its densities
  "against", // "parent", to show the ratio to it
  "result",
  "part", // the one density of a forecast that is shown
  "slider", // a label, "" for none, or null for the label of time
  "watch",
  "skip", // how many of its newest alarms to pass over
  "opacity",
  "regions", // "unnamed", to leave their names off the map
];

/** The changes that put a density on the map in place of another. */
export const showing = (choice) => ({ names: [], collection: null, labels: null, ...choice });

/** The same for one that the user has picked afresh, which starts with its own slider. */
export const picking = (choice) => ({ ...showing(choice), slider: null });

export function readView() {
  const given = new URLSearchParams(location.hash.slice(1));
  const view = {
    names: given.getAll("name"),
    combine: given.get("combine") === "intersection" ? "intersection" : "union",
    labels: parsed(given.get("labels")),
  };
  for (const key of TEXTS) view[key] = given.get(key);
  for (const [key, length] of Object.entries(LISTS)) {
    const numbers = (given.get(key) ?? "").split(",").map(parseFloat);
    view[key] = numbers.length === length && numbers.every(Number.isFinite) ? numbers : null;
  }
  return view;
}

/** Put the view in the URL. If it `isNewEntry`, Back leads to the view before. */
export function writeView(view, isNewEntry = false) {
  const parts = new URLSearchParams(view.names.map((name) => ["name", name]));
  if (view.names.length > 1) parts.set("combine", view.combine);
  for (const key of [...TEXTS, ...Object.keys(LISTS)]) {
    if (view[key] !== null) parts.set(key, view[key]);
  }
  if (Object.keys(view.labels ?? {}).length) parts.set("labels", JSON.stringify(view.labels));
  const hash = `#${parts}`.replace(/%2F|%2C/g, decodeURIComponent);
  history[isNewEntry ? "pushState" : "replaceState"](null, "", hash);
}

/** Give the parameters that name the view's density, or null if it has none. */
export function queryOf({ names, combine, collection, labels }) {
  if (names.length > 1) return { [combine]: JSON.stringify(names) };
  if (names.length) return { name: names[0] };
  return collection ? { collection, labels: JSON.stringify(labels ?? {}) } : null;
}

/** Round degrees to about 10 cm, so that URLs stay short. */
export const rounded = (degrees) => Number(degrees.toFixed(6));

/** Tell whether two plain values are equal, whatever the order of their keys. */
export const same = (a, b) => canonical(a) === canonical(b);

const canonical = (value) =>
  JSON.stringify(value, (_, part) =>
    part?.constructor === Object ? Object.fromEntries(Object.entries(part).sort()) : part,
  );

function parsed(text) {
  try {
    const labels = JSON.parse(text);
    return labels?.constructor === Object ? labels : null;
  } catch {
    return null;
  }
}
