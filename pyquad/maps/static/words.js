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

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Give a label's name as a heading. */
export const labelName = (label) => capital(label.replaceAll("_", " "));

/** Give the figure that a layer has at a point, and its unit. */
export const reading = (shown, { legend, isRatio }) => [
  (isRatio ? times : number)(shown),
  legend.unit,
];

export function describeAlarm({ properties }) {
  const { category, direction, period, start, observed, expected, adjusted } = properties;
  const lasting = adjusted == null ? "" : ` (${number(adjusted)} without luck and fading)`;
  return {
    heading: `${category ?? "Events"} ${direction}, ${period}`,
    figure: "",
    line: `${number(observed)} against ${number(expected)} expected since ${start}${lasting}`,
  };
}
