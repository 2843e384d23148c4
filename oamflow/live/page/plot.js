// A small plotting library: axes, lines, dots and bars on a canvas.

import { formatShort } from "./format.js";

export const COLOURS = {
  page: "#101317",
  line: "#39424d",
  target: "#6fcf97",
  grid: "#2b333c",
  dim: "#97a3b0",
  data: "#5cb8e6",
  marker: "#f2994a",
  otherData: ["#6fcf97", "#bb86fc"],
};

// Clear a canvas, and return its 2D context and its size. All are in CSS pixels.
export function clearCanvas(canvas, [width, height] = [canvas.clientWidth, canvas.clientHeight]) {
  const size = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const ctx = canvas.getContext("2d");
  ctx.reset();
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.font = "11px system-ui, sans-serif";
  return { ctx, width, height };
}

// Return up to about six round values between `low` and `high`.
export function evenTicks(low, high) {
  const rough = (high - low) / 6,
    power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// Axes on a panel's canvas. Its methods take data coordinates, which `x` and `y` convert to pixels.
// Each axis has a `range`, and may have `ticks` and a `format`. The x axis also has a `title`.
export class Plot {
  constructor(section, xAxis, yAxis) {
    const { ctx, width, height } = clearCanvas(section.querySelector("canvas"));
    Object.assign(this, { ctx, xAxis, yAxis, left: 38, right: width - 12, top: 10, bottom: height - 38 });
    ctx.fillStyle = COLOURS.dim;
    [ctx.textAlign, ctx.textBaseline] = ["center", "top"];
    ctx.fillText(xAxis.title, (this.left + this.right) / 2, this.bottom + 24);
    for (const tick of xAxis.ticks ?? evenTicks(...xAxis.range)) {
      this.verticalLine(tick, COLOURS.grid);
      ctx.fillText((xAxis.format ?? formatShort)(tick), this.x(tick), this.bottom + 8);
    }
    [ctx.textAlign, ctx.textBaseline] = ["right", "middle"];
    for (const tick of yAxis.ticks ?? evenTicks(...yAxis.range)) {
      this.horizontalLine(tick, COLOURS.grid);
      ctx.fillText((yAxis.format ?? formatShort)(tick), this.left - 5, this.y(tick));
    }
    ctx.beginPath();
    ctx.rect(this.left - 1, this.top - 3, this.right - this.left + 4, this.bottom - this.top + 6);
    ctx.clip();
  }

  x(value) {
    const [low, high] = this.xAxis.range;
    return this.left + ((value - low) / (high - low)) * (this.right - this.left);
  }

  y(value) {
    const [low, high] = this.yAxis.range;
    return this.bottom - ((value - low) / (high - low)) * (this.bottom - this.top);
  }

  line(points, colour, dash = []) {
    const ctx = this.ctx;
    ctx.beginPath();
    for (const [x, y] of points) ctx.lineTo(this.x(x), this.y(y));
    ctx.strokeStyle = colour;
    ctx.lineWidth = dash.length ? 2 : 1;
    ctx.setLineDash(dash);
    ctx.stroke();
  }

  horizontalLine(y, colour, dash) {
    this.line(
      this.xAxis.range.map((x) => [x, y]),
      colour,
      dash,
    );
  }

  verticalLine(x, colour, dash) {
    this.line(
      this.yAxis.range.map((y) => [x, y]),
      colour,
      dash,
    );
  }

  // Draw a vertical stroke one pixel wide. This is many times as fast as `line`.
  stem(x, low, high, colour) {
    this.ctx.fillStyle = colour;
    this.ctx.fillRect(Math.floor(this.x(x)), this.y(high), 1, Math.max(1, this.y(low) - this.y(high)));
  }

  dot(x, y, colour, size = 2) {
    this.ctx.fillStyle = colour;
    this.ctx.fillRect(this.x(x) - size / 2, this.y(y) - size / 2, size, size);
  }

  bar(from, to, height, colour) {
    this.ctx.fillStyle = colour;
    this.ctx.fillRect(this.x(from), this.y(height), this.x(to) - this.x(from), this.y(0) - this.y(height));
  }
}
