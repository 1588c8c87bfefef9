// A result's small chart of counts over time.

import { element } from "./dom.js";
import { number } from "./words.js";

const [WIDTH, HEIGHT] = [278, 70];
const INKS = ["#1f2328", "#0072b2", "#d55e00", "#009e73"]; // as in a picture

function drawn(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export function chartOf({ unit, dates, series, band, marks }) {
  const [first, last] = [dates[0], dates.at(-1)].map(Date.parse);
  const top = Math.max(...Object.values(series).flat(), ...(band?.[1] ?? [])) || 1;
  const x = (date) => (WIDTH * (Date.parse(date) - first)) / (last - first || 1);
  const points = (values) =>
    values.flatMap((value, i) =>
      value === null ? [] : `${x(dates[i])},${HEIGHT * (1 - value / top)}`,
    );
  const labels = Object.keys(series);
  const svg = drawn("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": unit });
  if (band) {
    const outline = [...points(band[0]), ...points(band[1]).reverse()].join(" ");
    svg.append(drawn("polygon", { points: outline, fill: INKS[labels.length - 1], opacity: 0.15 }));
  }
  for (const date of Object.keys(marks)) {
    svg.append(
      drawn("path", { d: `M${x(date)} 0v${HEIGHT}`, stroke: "#656d76", "stroke-dasharray": 3 }),
    );
  }
  const keys = labels.map((label, i) => {
    svg.append(
      drawn("polyline", { points: points(series[label]).join(" "), fill: "none", stroke: INKS[i] }),
    );
    const key = element("b", {}, `${label} `);
    key.style.color = INKS[i];
    return key;
  });
  const words = [`${unit}, 0 to ${number(top)}`, `${dates[0]} to ${dates.at(-1)}`];
  words.push(...Object.entries(marks).map(([date, text]) => `${text}: ${date}`));
  return element(
    "figure",
    { class: "more faint" },
    svg,
    element("p", {}, ...keys, words.join(" · ")),
  );
}
