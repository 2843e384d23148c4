// Axes on a canvas.

import { short } from "./format.js";

export const COLOURS = { line: "#2b333c", dim: "#97a3b0", cool: "#5cb8e6", warm: "#f2994a", more: ["#6fcf97", "#bb86fc"] };

// A cleared canvas, in CSS pixels.
export function surface(section) {
  const canvas = section.querySelector("canvas");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const size = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

export function evenTicks(low, high) {
  const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// Each axis has a `range`, and may have a `title`, `ticks` and a `format`.
export class Plot {
  constructor(section, across, up) {
    const { pen, width, height } = surface(section);
    Object.assign(this, { pen, across, up, left: 38, right: width - 12, top: 10, bottom: height - 38 });
    pen.fillStyle = COLOURS.dim;
    [pen.textAlign, pen.textBaseline] = ["center", "top"];
    pen.fillText(across.title, (this.left + this.right) / 2, this.bottom + 24);
    for (const tick of across.ticks ?? evenTicks(...across.range)) {
      this.upright(tick, COLOURS.line);
      pen.fillText((across.format ?? short)(tick), this.x(tick), this.bottom + 8);
    }
    [pen.textAlign, pen.textBaseline] = ["right", "middle"];
    for (const tick of up.ticks ?? evenTicks(...up.range)) {
      this.level(tick, COLOURS.line);
      pen.fillText((up.format ?? short)(tick), this.left - 5, this.y(tick));
    }
    pen.beginPath();
    pen.rect(this.left - 1, this.top - 3, this.right - this.left + 4, this.bottom - this.top + 6);
    pen.clip();
  }

  x(value) {
    const [low, high] = this.across.range;
    return this.left + ((value - low) / (high - low)) * (this.right - this.left);
  }

  y(value) {
    const [low, high] = this.up.range;
    return this.bottom - ((value - low) / (high - low)) * (this.bottom - this.top);
  }

  line(points, colour, dash = []) {
    const pen = this.pen;
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(this.x(x), this.y(y));
    pen.strokeStyle = colour;
    pen.lineWidth = dash.length ? 2 : 1;
    pen.setLineDash(dash);
    pen.stroke();
  }

  level(y, colour, dash) {
    this.line(this.across.range.map((x) => [x, y]), colour, dash);
  }

  upright(x, colour, dash) {
    this.line(this.up.range.map((y) => [x, y]), colour, dash);
  }

  // A stroke one pixel wide, which is many times as quick as a line.
  stem(x, low, high, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(Math.floor(this.x(x)), this.y(high), 1, Math.max(1, this.y(low) - this.y(high)));
  }

  dot(x, y, colour, size = 2) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.x(x) - size / 2, this.y(y) - size / 2, size, size);
  }

  bar(from, to, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.x(from), this.y(height), this.x(to) - this.x(from), this.y(0) - this.y(height));
  }
}
