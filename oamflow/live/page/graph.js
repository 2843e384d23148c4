// The blocks in flow order, one a row. Each edge has a line above its target; those that skip rows go round the left.

import { short, whole } from "./format.js";

const WIDTH = 316, BOX = 26, LINE = 17, TRACK = 9, LETTERS = 6.6;

function shape(parent, tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

const cut = (text, room) => (text.length > room ? `${text.slice(0, Math.max(room - 1, 0))}…` : text);

// Give each edge that skips rows the innermost track that is free.
function assignTracks(edges, rows) {
  const skipping = edges.filter((edge) => rows.get(edge.target) - rows.get(edge.source) > 1);
  const span = (edge) => [rows.get(edge.source), rows.get(edge.target)];
  const overlap = (a, b) => span(a)[0] < span(b)[1] && span(b)[0] < span(a)[1];
  for (const edge of skipping.sort((a, b) => span(a)[1] - span(a)[0] - span(b)[1] + span(b)[0])) {
    const taken = skipping.filter((other) => other.track && overlap(edge, other)).map((other) => other.track);
    for (edge.track = 1; taken.includes(edge.track); ) edge.track++;
  }
  return Math.max(0, ...skipping.map((edge) => edge.track));
}

function drawEdge(svg, edge, left, tops, y) {
  const group = shape(svg, "g", { class: edge.backlog >= Math.max(edge.capacity, 1) ? "edge full" : "edge" });
  const [from, to] = [tops.get(edge.source), tops.get(edge.target)];
  const path = edge.track
    ? `M${left} ${from + BOX - 7} H${Math.max(1, left - 4 - TRACK * edge.track)} V${to + 9} H${left} m-5 -3 l5 3 l-5 3`
    : `M${left + 12} ${from + BOX} V${to} m-3 -5 l3 5 l3 -5`;
  shape(group, "path", { d: path });
  const origin = edge.track ? `from ${cut(edge.source, 12)}: ` : "";
  shape(group, "text", { x: left + 24, y }, `${origin}${short(edge.rate)}/s, ${short(edge.backlog)} waiting`);
  shape(group, "title", {}, `${edge.source} → ${edge.target}: it holds ${whole(edge.capacity)} frames`);
}

function drawBlock(svg, block, left, y, isBottleneck) {
  const group = shape(svg, "g", { class: isBottleneck ? "block bottleneck" : "block" });
  const width = WIDTH - left - 1;
  shape(group, "rect", { class: "box", x: left, y, width, height: BOX, rx: 4 });
  shape(group, "rect", { class: "busy", x: left, y, width: width * block.busy, height: BOX, rx: 4 });
  const missing = ["lost", "dropped"].filter((key) => block[key]).map((key) => `${short(block[key])} ${key}`);
  const figures = [...missing.slice(-1), `${Math.round(100 * block.busy)}%`].join(", ");
  const kind = [block.type, block.replicas > 1 && `× ${block.replicas}`, block.host && `on ${block.host}`].filter(Boolean);
  const room = Math.floor((width - 24) / LETTERS) - figures.length;
  const label = shape(group, "text", { x: left + 8, y: y + 17 });
  shape(label, "tspan", { class: "name" }, cut(block.name, room));
  const about = kind.slice(block.type === block.name ? 1 : 0).join(" ");
  if (room - block.name.length > 3) shape(label, "tspan", { class: "dim", dx: 6 }, cut(about, room - block.name.length));
  shape(group, "text", { x: WIDTH - 8, y: y + 17, "text-anchor": "end" }, figures);
  shape(group, "title", {}, [block.name, kind.join(" "), ...missing].join(", "));
}

export function showGraph(section, { blocks, edges, bottleneck }) {
  const svg = section.querySelector("svg");
  const tracks = assignTracks(edges, new Map(blocks.map((block, row) => [block.name, row])));
  const left = tracks ? Math.min(5 + TRACK * tracks, 80) : 1;
  const tops = new Map();
  let y = 1;
  svg.replaceChildren();
  for (const block of blocks) {
    const feeds = edges.filter((edge) => edge.target === block.name);
    const above = y;
    if (tops.size) y += LINE * feeds.length + 10;
    tops.set(block.name, y);
    feeds.forEach((edge, line) => drawEdge(svg, edge, left, tops, above + LINE * (line + 1)));
    drawBlock(svg, block, left, y, block.name === bottleneck);
    y += BOX;
  }
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${y + 2}`);
  return bottleneck ? `The bottleneck is ${bottleneck}` : "No block is a bottleneck";
}
