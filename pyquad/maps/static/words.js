// Numbers and findings in words.

export function number(value) {
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential(1);
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", digits);
}

export const times = (ratio) => `×${number(ratio)}`;

export const percent = (share) =>
  share > 0 && share < 1e-6 ? "under 0.0001%" : `${number(100 * share)}%`;

export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Give a label's name as a heading. */
export const labelName = (label) => capital(label.replaceAll("_", " "));

/** Give the figure that a layer has at a point, and its unit. */
export const reading = (shown, { legend, isRatio }) => [
  (isRatio ? times : number)(shown),
  legend.unit,
];

/** Give a legend's ticks. An end that values go beyond says so, in place of the ticks near it. */
export function ticksOf({ ticks, low, high, extend }) {
  const write = extend === "both" ? times : (value) => number(Number(value.toPrecision(2)));
  const top = { position: 1, text: `${write(high)} or more`, align: "right" };
  const bottom = { position: 0, text: `${write(low)} or less`, align: "left" };
  const ends = { neither: [], max: [top], both: [bottom, top] }[extend];
  const isClear = (tick) =>
    ends.every(({ position, text }) => Math.abs(tick.position - position) > 0.1 + text.length / 45);
  return [...ticks.filter(isClear).map((tick) => ({ ...tick, align: "center" })), ...ends];
}
