// Building the page. Names and labels only ever become text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

/** Whether page.css has laid the page out for a phone. */
export const isNarrow = () => matchMedia("(max-width: 720px)").matches;

/** Make an element. A function among the attributes is a listener; a string child is text. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child !== null));
  return node;
}

/** Give a card a heading, a button that closes it, and its content. */
export function fillCard(card, heading, onClose, ...content) {
  const close = element("button", { class: "close", "aria-label": "Close", click: onClose }, "×");
  card.replaceChildren(element("header", {}, element("h2", {}, heading), close), ...content);
  card.hidden = false;
}

export function number(value) {
  if (value !== 0 && value < 1e-4) return value.toExponential(1);
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", digits);
}

export const percent = (share) =>
  share > 0 && share < 1e-6 ? "under 0.0001%" : `${number(100 * share)}%`;

export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;
