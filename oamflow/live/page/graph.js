// The Flowgraph panel: an SVG with one block in each row, in flow order.
// Each edge has a line of text above its target. An edge that skips rows runs down a track on the left.

import { formatShort, formatInteger } from "./format.js";

// Sizes are in the SVG's units.
const WIDTH = 316,
  BOX_HEIGHT = 26,
  LINE_HEIGHT = 17,
  TRACK_SPACING = 9,
  LETTER_WIDTH = 6.6;

function addShape(parent, tag, attributes, text = "") {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return parent.appendChild(shape);
}

const truncate = (text, maxLetters) =>
  text.length > maxLetters ? `${text.slice(0, Math.max(maxLetters - 1, 0))}…` : text;

// Give each edge that skips rows the innermost free track, and return the number of tracks in use.
function assignTracks(edges, rows) {
  const skipping = edges.filter((edge) => rows.get(edge.target) - rows.get(edge.source) > 1);
  const span = (edge) => [rows.get(edge.source), rows.get(edge.target)];
  const overlap = (a, b) => span(a)[0] < span(b)[1] && span(b)[0] < span(a)[1];
  for (const edge of skipping.sort((a, b) => span(a)[1] - span(a)[0] - span(b)[1] + span(b)[0])) {
    const taken = skipping.filter((other) => other.track && overlap(edge, other)).map((other) => other.track);
    for (edge.track = 1; taken.includes(edge.track);) edge.track++;
  }
  return Math.max(0, ...skipping.map((edge) => edge.track));
}

function drawEdge(svg, edge, left, tops, y) {
  const group = addShape(svg, "g", { class: edge.backlog >= Math.max(edge.capacity, 1) ? "edge full" : "edge" });
  const [from, to] = [tops.get(edge.source), tops.get(edge.target)];
  const path = edge.track
    ? `M${left} ${from + BOX_HEIGHT - 7} H${Math.max(1, left - 4 - TRACK_SPACING * edge.track)} V${to + 9} H${left} m-5 -3 l5 3 l-5 3`
    : `M${left + 12} ${from + BOX_HEIGHT} V${to} m-3 -5 l3 5 l3 -5`;
  addShape(group, "path", { d: path });
  const origin = edge.track ? `from ${truncate(edge.source, 12)}: ` : "";
  addShape(
    group,
    "text",
    { x: left + 24, y },
    `${origin}${formatShort(edge.rate)}/s, ${formatShort(edge.backlog)} waiting`,
  );
  addShape(group, "title", {}, `${edge.source} → ${edge.target}: it holds ${formatInteger(edge.capacity)} frames`);
}

function drawBlock(svg, block, left, y, isBottleneck) {
  const group = addShape(svg, "g", { class: isBottleneck ? "block bottleneck" : "block" });
  const width = WIDTH - left - 1;
  addShape(group, "rect", { class: "box", x: left, y, width, height: BOX_HEIGHT, rx: 4 });
  addShape(group, "rect", { class: "busy", x: left, y, width: width * block.busy, height: BOX_HEIGHT, rx: 4 });
  const missing = ["lost", "dropped"].filter((key) => block[key]).map((key) => `${formatShort(block[key])} ${key}`);
  const figures = [...missing.slice(-1), `${Math.round(100 * block.busy)}%`].join(", ");
  const kind = [block.type, block.replicas > 1 && `× ${block.replicas}`, block.host && `on ${block.host}`].filter(
    Boolean,
  );
  const maxLetters = Math.floor((width - 24) / LETTER_WIDTH) - figures.length;
  const label = addShape(group, "text", { x: left + 8, y: y + 17 });
  addShape(label, "tspan", { class: "name" }, truncate(block.name, maxLetters));
  const about = kind.slice(block.type === block.name ? 1 : 0).join(" ");
  if (maxLetters - block.name.length > 3)
    addShape(label, "tspan", { class: "dim", dx: 6 }, truncate(about, maxLetters - block.name.length));
  addShape(group, "text", { x: WIDTH - 8, y: y + 17, "text-anchor": "end" }, figures);
  addShape(group, "title", {}, [block.name, kind.join(" "), ...missing].join(", "));
}

// Draw the blocks and the edges, and return the panel's caption.
export function showGraph(section, { blocks, edges, bottleneck }) {
  const svg = section.querySelector("svg");
  const tracks = assignTracks(edges, new Map(blocks.map((block, row) => [block.name, row])));
  const left = tracks ? Math.min(5 + TRACK_SPACING * tracks, 80) : 1;
  const tops = new Map();
  let y = 1;
  svg.replaceChildren();
  for (const block of blocks) {
    const feeds = edges.filter((edge) => edge.target === block.name);
    const above = y;
    if (tops.size) y += LINE_HEIGHT * feeds.length + 10;
    tops.set(block.name, y);
    feeds.forEach((edge, line) => drawEdge(svg, edge, left, tops, above + LINE_HEIGHT * (line + 1)));
    drawBlock(svg, block, left, y, block.name === bottleneck);
    y += BOX_HEIGHT;
  }
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${y + 2}`);
  return bottleneck ? `The bottleneck is ${bottleneck}` : "No block is a bottleneck";
}
