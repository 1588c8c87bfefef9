// The map as a picture: its layers painted again on a canvas, above its title, legend and key.

import { byId, element } from "./dom.js";
import { ticksOf } from "./words.js";

const SCALE = 2;
const MARGIN = 20;
const LINE = 16;
const LEGEND_HEIGHT = 84;
const KEY_WIDTH = 420; // at least, for each column of the key
const [INK, FAINT] = ["#1f2328", "#656d76"];
const NO_BASE_MAP = "The picture has no base map: its server does not let other sites copy it.";

/** Give a PNG of the map as it is now, with a key to the numbered `places`. */
export async function pictureOf({ title, facts, legend }, places, report) {
  const map = byId("map");
  const frame = map.getBoundingClientRect();
  const canvas = element("canvas");
  const pen = canvas.getContext("2d");
  const stacked = frame.width < 700; // the legend goes under the title
  const ramp = Math.min(280, frame.width - 3 * MARGIN);
  const room = frame.width - 2 * MARGIN - (stacked ? 0 : ramp + 2 * MARGIN);
  const [titles, lines] = [wrapped(pen, title, room, 17, 600), wrapped(pen, facts, room)];
  const wordsEnd = MARGIN + 22 * titles.length + LINE * lines.length;
  const keyTop = stacked ? wordsEnd + LEGEND_HEIGHT : Math.max(wordsEnd, LEGEND_HEIGHT + 10) + 10;
  const columns = Math.max(Math.floor(frame.width / KEY_WIDTH), 1);
  const rows = Math.ceil(places.length / columns);
  const foot = keyTop + rows * 2.2 * LINE + (rows ? MARGIN / 2 : 0);
  Object.assign(canvas, { width: SCALE * frame.width, height: SCALE * (frame.height + foot) });
  pen.scale(SCALE, SCALE);
  pen.fillStyle = getComputedStyle(map).backgroundColor;
  pen.fillRect(0, 0, frame.width, frame.height);

  const tiles = await Promise.all([...map.querySelectorAll(".leaflet-tile-loaded")].map(readable));
  tiles.sort((a, b) => a.order - b.order);
  for (const tile of tiles) paint(pen, frame, paintTile, tile);
  const lacksBaseMap = tiles.some(({ image }) => !image);
  if (lacksBaseMap) report(new Error(NO_BASE_MAP));
  for (const [selector, painter] of [
    [".leaflet-overlay-pane path", paintPath],
    [".leaflet-labels-pane span, .leaflet-control-scale-line", paintLabel],
    [".leaflet-marker-pane path", paintPath],
  ]) {
    for (const node of map.querySelectorAll(selector)) paint(pen, frame, painter, node);
  }

  pen.translate(0, frame.height);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, frame.width, foot);
  const credit = lacksBaseMap ? "" : map.querySelector(".leaflet-control-attribution").textContent;
  write(pen, credit, frame.width - 6, -6, { size: 10, align: "right", halo: true });
  titles.forEach((text, i) =>
    write(pen, text, MARGIN, 32 + 22 * i, { size: 17, weight: 600, colour: INK, room }),
  );
  lines.forEach((text, i) =>
    write(pen, text, MARGIN, 30 + 22 * titles.length + LINE * i, { room }),
  );
  const across = (frame.width - MARGIN) / columns;
  places.forEach(({ number, words: { heading, figure, line } }, i) => {
    const [x, y] = [MARGIN + across * Math.floor(i / rows), keyTop + 12 + 2.2 * LINE * (i % rows)];
    const room = across - MARGIN - 28;
    write(pen, String(number), x + 20, y, { weight: 700, colour: INK, align: "right" });
    write(pen, heading, x + 28, y, { colour: INK, room });
    write(pen, [figure, line].filter(Boolean).join(" · "), x + 28, y + 14, { size: 10, room });
  });
  if (stacked) pen.translate((frame.width - ramp) / 2, wordsEnd + 10);
  else pen.translate(frame.width - ramp - 1.5 * MARGIN, 22);
  if (legend) paintLegend(pen, legend, ramp);
  return new Promise((done) => canvas.toBlob(done));
}

/** A canvas takes another site's image only if that site allows it. If not, it is left out. */
async function readable(tile) {
  const { filter, zIndex } = getComputedStyle(tile.closest(".leaflet-layer"));
  const found = { image: tile, box: tile.getBoundingClientRect(), filter, order: Number(zIndex) };
  if (new URL(tile.src).origin === location.origin) return found;
  const image = Object.assign(new Image(), { crossOrigin: "anonymous", src: tile.src });
  return {
    ...found,
    image: await image.decode().then(
      () => image,
      () => null,
    ),
  };
}

function paint(pen, frame, painter, subject) {
  pen.save();
  pen.translate(-frame.left, -frame.top);
  painter(pen, subject);
  pen.restore();
}

function paintTile(pen, { image, box, filter }) {
  Object.assign(pen, { filter, imageSmoothingEnabled: false });
  if (image) pen.drawImage(image, box.left, box.top, box.width, box.height);
}

function paintPath(pen, path) {
  const { fill, fillOpacity, stroke, strokeOpacity, strokeWidth, strokeDasharray } =
    getComputedStyle(path);
  const { a, b, c, d, e, f } = path.getScreenCTM();
  const shape = new Path2D(path.getAttribute("d"));
  pen.transform(a, b, c, d, e, f);
  Object.assign(pen, { fillStyle: fill, globalAlpha: fillOpacity });
  if (fill !== "none") pen.fill(shape, "evenodd");
  Object.assign(pen, { strokeStyle: stroke, globalAlpha: strokeOpacity, lineJoin: "round" });
  pen.lineWidth = parseFloat(strokeWidth);
  pen.setLineDash(strokeDasharray.match(/[\d.]+/g) ?? []);
  if (stroke !== "none") pen.stroke(shape);
}

function paintLabel(pen, label) {
  const { fontSize, fontWeight, color, backgroundColor, lineHeight } = getComputedStyle(label);
  const { left, top, width, height } = label.getBoundingClientRect();
  const isScale = label.matches(".leaflet-control-scale-line");
  pen.fillStyle = isScale ? INK : backgroundColor;
  pen.beginPath();
  if (isScale) pen.rect(left, top + height, width, 2);
  else pen.roundRect(left, top, width, height, height / 2);
  pen.fill();
  const font = { size: parseFloat(fontSize), weight: fontWeight, colour: color, align: "center" };
  const lines = label.textContent.split("\n");
  pen.textBaseline = "middle";
  lines.forEach((line, row) => {
    const down = top + height / 2 + (row - (lines.length - 1) / 2) * parseFloat(lineHeight);
    write(pen, line, left + width / 2, down, { ...font, halo: !label.matches(".number") });
  });
}

function paintLegend(pen, legend, width) {
  const { colours, steps, caption } = legend;
  const ramp = pen.createLinearGradient(0, 0, width, 0);
  colours.forEach((colour, i) => {
    const stops = steps
      ? [i / colours.length, (i + 1) / colours.length]
      : [i / (colours.length - 1)];
    for (const stop of stops) ramp.addColorStop(stop, colour);
  });
  Object.assign(pen, { fillStyle: ramp, globalAlpha: byId("opacity").value });
  pen.fillRect(0, 0, width, 10);
  pen.globalAlpha = 1;
  for (const { position, text, align } of ticksOf(legend)) {
    write(pen, text, position * width, 26, { size: 11, colour: INK, align });
  }
  caption.split("\n").forEach((text, i) => {
    write(pen, text, width / 2, 45 + LINE * i, { align: "center", room: width + 2 * MARGIN });
  });
}

function setFont(pen, size = 12, weight = 400) {
  pen.font = `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;
}

/** Break words into lines that fit. */
function wrapped(pen, text, room, size, weight) {
  setFont(pen, size, weight);
  const lines = [];
  for (const word of text.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && pen.measureText(longer).width <= room) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

function write(pen, text, x, y, { size, weight, colour = FAINT, align, room, halo }) {
  setFont(pen, size, weight);
  Object.assign(pen, { fillStyle: colour, textAlign: align ?? "left" });
  while (text.length > 1 && pen.measureText(text).width > room) text = `${text.slice(0, -2)}…`;
  Object.assign(pen, { strokeStyle: "#fffd", lineWidth: 2.5, lineJoin: "round" });
  if (halo) pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
