// Building the page. Names and labels only ever become text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

/** Whether the styles have laid the page out for a phone. */
export const isNarrow = () => matchMedia("(max-width: 900px)").matches;

/** Make an element. A function among the attributes is a listener; a string child is text. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== null) node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child !== null));
  return node;
}

export const faint = (text) => element("span", { class: "faint" }, text);

export const closeButton = (label, click) =>
  element("button", { class: "icon close", "aria-label": label, click });

/** Replace a node's children. If a control had the focus, the one in its place gets it. */
export function refill(node, ...children) {
  const controls = () => [...node.querySelectorAll("button, select")];
  const position = controls().indexOf(document.activeElement);
  node.replaceChildren(...children.filter((child) => child !== null));
  if (position >= 0) (controls()[position] ?? controls().at(-1))?.focus();
}

/** On a phone, a card hides its parts of class "more" until this button unfolds it. */
export function foldButton(card) {
  const click = () => unfold(card.classList.contains("open") ? null : card);
  const state = { "aria-label": "More", "aria-expanded": card.classList.contains("open") };
  return element("button", { class: "icon fold", ...state, click });
}

export function unfold(chosen) {
  for (const card of byId("cards").children) {
    card.classList.toggle("open", card === chosen);
    card.querySelector(".fold")?.setAttribute("aria-expanded", card === chosen);
  }
}

/** A card that is unfolded hides the others, so it must not stay so when it is itself hidden. */
export function hideCard(card) {
  if (card.classList.contains("open")) unfold(null);
  card.hidden = true;
}

/** Give a card a heading, a button that closes it, and its content. */
export function fillCard(card, heading, onClose, ...content) {
  const buttons = [foldButton(card), closeButton("Close", onClose)];
  refill(card, element("header", {}, element("h2", {}, heading), ...buttons), ...content);
  card.hidden = false;
}
