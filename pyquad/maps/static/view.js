// The view: all that the page shows, as it is kept after the # of the URL.

const LISTS = { at: 3, point: 2, box: 4 }; // lon,lat,zoom; lon,lat; west,south,east,north

export function readView() {
  const given = new URLSearchParams(location.hash.slice(1));
  const view = {
    names: given.getAll("name"),
    combine: given.get("combine") === "intersection" ? "intersection" : "union",
    slider: given.get("slider"), // a label, "" for none, or null for the label of time
    watch: given.get("watch"),
  };
  for (const [key, length] of Object.entries(LISTS)) {
    const numbers = (given.get(key) ?? "").split(",").map(parseFloat);
    view[key] = numbers.length === length && numbers.every(Number.isFinite) ? numbers : null;
  }
  return view;
}

export function writeView(view) {
  const parts = new URLSearchParams(view.names.map((name) => ["name", name]));
  if (view.names.length > 1) parts.set("combine", view.combine);
  for (const key of ["slider", "watch", ...Object.keys(LISTS)]) {
    if (view[key] !== null) parts.set(key, view[key]);
  }
  history.replaceState(null, "", `#${parts}`.replace(/%2F|%2C/g, decodeURIComponent));
}

/** Round degrees to about 10 cm, so that URLs stay short. */
export const rounded = (degrees) => Number(degrees.toFixed(6));
