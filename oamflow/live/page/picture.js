// Draw the sensor's frame through a viewport, with the marks on it, and word its captions.

import { DEFAULT_SHADES, colourCounts } from "./contrast.js";
import { DetectorRing } from "./detectors.js";
import { formatCount, frameName, plural } from "./format.js";
import { COLOURS, clearCanvas } from "./plot.js";

const LABELLED_SCALE = 44; // From this many CSS pixels a pixel, each shows its count.
const scratch = new OffscreenCanvas(1, 1);
let ring, image;

function drawImageData(ctx, data, ...place) {
  if (scratch.width !== data.width || scratch.height !== data.height)
    [scratch.width, scratch.height] = [data.width, data.height];
  scratch.getContext("2d").putImageData(data, 0, 0);
  ctx.drawImage(scratch, ...place);
}

function colourImage(counts, ...colouring) {
  const [rows, columns] = counts.shape;
  if (image?.width !== columns || image.height !== rows) image = new ImageData(columns, rows);
  colourCounts(counts, new Uint32Array(image.data.buffer), ...colouring);
  return image;
}

function drawPixels(ctx, viewport, { counts, region: [left, top, step], size }, colouring) {
  const [rows, columns] = counts.shape,
    side = step * viewport.scale;
  const [x, y] = viewport.toCanvas([left - 0.5, top - 0.5]);
  ctx.imageSmoothingEnabled = side * devicePixelRatio < 2;
  drawImageData(ctx, colourImage(counts, ...colouring), x, y, columns * side, rows * side);
  ctx.strokeStyle = COLOURS.line;
  ctx.strokeRect(...viewport.toCanvas([-0.5, -0.5]), ...size.map((length) => length * viewport.scale));
  if (step > 1 || side < LABELLED_SCALE || counts.length > 10000) return;
  [ctx.textAlign, ctx.textBaseline] = ["center", "middle"];
  counts.forEach((count, i) => {
    const bright = image.data[4 * i] + 2 * image.data[4 * i + 1] > 420;
    ctx.fillStyle = bright ? "#000" : "#fff";
    ctx.fillText(formatCount(count), x + ((i % columns) + 0.5) * side, y + (Math.floor(i / columns) + 0.5) * side);
  });
}

function drawDetectors(ctx, viewport, { counts, angles }, colouring) {
  const colours = new Uint32Array(counts.length);
  colourCounts(counts, colours, ...colouring);
  ring ??= new DetectorRing(angles);
  drawImageData(ctx, ring.paint(viewport, colours), 0, 0);
  const { center, radii } = DetectorRing.outline;
  for (const radius of radii) drawEllipse(ctx, viewport, center, radius, 1, 0, COLOURS.line);
}

// `radius` is that of the circle with the same area, `ratio` the long axis over the short, and `angle` in radians.
function drawEllipse(ctx, viewport, center, radius, ratio, angle, colour) {
  const size = radius * viewport.scale;
  ctx.strokeStyle = colour;
  ctx.beginPath();
  ctx.ellipse(...viewport.toCanvas(center), size * Math.sqrt(ratio), size / Math.sqrt(ratio), angle, 0, 2 * Math.PI);
  ctx.stroke();
}

// Mark the annulus that the receiver reads, the target, and the beam's outline, trail and centre.
function drawMarks(ctx, viewport, { readouts }, { annulus, target, trail }) {
  if (annulus) {
    const { center, origin, radii, stretch } = annulus;
    const place = center.map((value, axis) => value + origin[axis]);
    const [ratio, angle] = [Math.exp(2 * Math.hypot(...stretch)), Math.atan2(stretch[1], stretch[0]) / 2];
    for (const radius of radii) drawEllipse(ctx, viewport, place, radius, ratio, angle, `${COLOURS.data}aa`);
  }
  const [x, y] = viewport.toCanvas(target).map((value) => Math.floor(value) + 0.5),
    [width, height] = viewport.canvasSize;
  ctx.strokeStyle = `${COLOURS.target}bb`;
  ctx.stroke(new Path2D(`M0 ${y} H${x - 12} m24 0 H${width} M${x} 0 V${y - 12} m0 24 V${height}`));
  drawEllipse(ctx, viewport, target, 12 / viewport.scale, 1, 0, COLOURS.target);
  drawTrail(
    ctx,
    trail.map((place) => viewport.toCanvas(place)),
    readouts?.center && viewport.toCanvas(readouts.center),
  );
  if (!readouts?.center || annulus) return;
  const { center, radius, ellipticity, orientation } = readouts;
  ctx.setLineDash([4, 4]);
  drawEllipse(ctx, viewport, center, radius, 1 + ellipticity, (orientation * Math.PI) / 180, "#ffffff88");
}

// Draw a line through places on the canvas, which fades towards the oldest, and a dot at any present `center`.
export function drawTrail(ctx, places, center) {
  ctx.lineWidth = 1.5;
  ctx.strokeStyle = ctx.fillStyle = "#fff";
  for (let first = 0, part = Math.ceil(places.length / 6); first < places.length - 1; first += part) {
    ctx.globalAlpha = 0.7 * Math.min(1, (first + part) / places.length);
    ctx.beginPath();
    for (const place of places.slice(first, first + part + 1)) ctx.lineTo(...place);
    ctx.stroke();
  }
  ctx.globalAlpha = ctx.lineWidth = 1;
  if (!center) return;
  ctx.strokeStyle = "#000";
  ctx.beginPath();
  ctx.arc(...center, 4, 0, 2 * Math.PI);
  ctx.fill();
  ctx.stroke();
}

// Draw a frame. With `marks`, saturated pixels are marked, and so are its `annulus`, `target` and `trail`.
export function drawPicture(viewport, frame, contrast, marks) {
  const { ctx } = clearCanvas(viewport.canvas, viewport.canvasSize);
  const colouring = [contrast.limits, marks ? frame.saturation : null, contrast.shades];
  (frame.angles ? drawDetectors : drawPixels)(ctx, viewport, frame, colouring);
  if (marks && !frame.angles) drawMarks(ctx, viewport, frame, marks);
}

// Draw the picture that a block's `preview` gives in place of its input, and return the panel's caption.
export function drawOwnPicture(section, { block, frame, pixels }) {
  const { ctx, width, height } = clearCanvas(section.querySelector("canvas"));
  const [rows, columns] = pixels.shape,
    scale = Math.min(width / columns, height / rows);
  const data = colourImage(pixels, [0, 255], null, DEFAULT_SHADES);
  drawImageData(ctx, data, (width - scale * columns) / 2, 0, scale * columns, scale * rows);
  return `${block}: ${frameName({ frame })}`;
}

export function describeFrame({ block, frame, position, size, angles, peak, saturation, saturated }) {
  const unit = angles ? "detector" : "pixel";
  const level = saturated
    ? `${plural(saturated, unit)} saturated`
    : `peak ${formatCount(peak)}${saturation ? ` of ${formatCount(saturation)}` : ""}`;
  return `${block}: ${frameName({ frame, position })}; ${level}; ${angles ? plural(size[0], unit) : size.join(" × ")}`;
}

export function describePointer(viewport, { angles, counts, pixel }) {
  if (!viewport.pointer) return "";
  if (!angles) return pixel ? `x ${pixel[0]}, y ${pixel[1]}: ${formatCount(pixel[2], 7)}` : "";
  const k = ring.at(...viewport.toFrame(viewport.pointer));
  return k < 0 ? "" : `detector ${k}, at ${((180 * angles[k]) / Math.PI).toFixed(1)}°: ${formatCount(counts[k], 7)}`;
}
