// The Sensor panel: a camera's frame with the annulus that is being read, or a ring of detectors.

import { finiteMax, formatInteger } from "./format.js";
import { COLOURS, clearCanvas } from "./plot.js";

// A colour map from black through orange to white, with a gamma that brightens faint light.
const HEAT_MAP = Array.from({ length: 256 }, (_, code) => {
  const level = (code / 255) ** 0.75;
  return [2.1 * level, 1.6 * level - 0.45, 3 * level - 2].map((part) =>
    Math.round(255 * Math.min(1, Math.max(0, part))),
  );
});
const HEAT_MAP_RGBA = new Uint32Array(Uint8Array.from(HEAT_MAP.flatMap((colour) => [...colour, 255])).buffer);
const MAX_ARCS = 360; // With more detectors than this, one arc stands for several.
const MAX_ARC_LEVEL = 190; // Detectors stop short of white, since the whole ring is lit.

function drawImage({ ctx, width, height }, { pixels, step, size, ring }) {
  const [rows, columns] = pixels.shape;
  const image = new ImageData(columns, rows);
  const words = new Uint32Array(image.data.buffer);
  for (let i = 0; i < pixels.length; i++) words[i] = HEAT_MAP_RGBA[pixels[i]];
  const offscreen = new OffscreenCanvas(columns, rows);
  offscreen.getContext("2d").putImageData(image, 0, 0);
  const scale = Math.min(width / size[1], height / size[0]);
  ctx.translate((width - scale * size[1]) / 2, (height - scale * size[0]) / 2);
  ctx.drawImage(
    offscreen,
    (scale * (1 - step)) / 2,
    (scale * (1 - step)) / 2,
    scale * step * columns,
    scale * step * rows,
  );
  if (!ring) return "no ring yet";
  const [x, y] = ring.center.map((value) => scale * (value + 0.5));
  const [stretch, rotation] = [Math.exp(Math.hypot(...ring.stretch)), Math.atan2(ring.stretch[1], ring.stretch[0]) / 2];
  ctx.strokeStyle = COLOURS.data;
  for (const radius of ring.radii) {
    ctx.beginPath();
    ctx.ellipse(x, y, scale * radius * stretch, (scale * radius) / stretch, rotation, 0, 2 * Math.PI);
    ctx.stroke();
  }
  ctx.stroke(new Path2D(`M${x - 6} ${y} h12 m-6 -6 v12`));
  return `centre ${ring.center.map((value, axis) => (value + ring.origin[axis]).toFixed(1)).join(", ")}`;
}

function drawDetectors({ ctx, width, height }, { counts, angles, size }) {
  const outer = Math.min(width, height) / 2 - 4,
    peak = finiteMax(counts, 1e-30);
  const halfSpacing = (0.5 * Math.abs(angles.at(-1) - angles[0])) / Math.max(angles.length - 1, 1) || Math.PI;
  const halfArc = counts.length > 256 ? halfSpacing + 0.5 / outer : 0.9 * halfSpacing;
  ctx.lineWidth = 0.2 * outer;
  for (let k = 0, step = Math.ceil(counts.length / MAX_ARCS); k < counts.length; k += step) {
    const last = angles[Math.min(k + step, counts.length) - 1];
    ctx.strokeStyle = `rgb(${HEAT_MAP[Math.round(MAX_ARC_LEVEL * Math.min(1, Math.max(0, counts[k] / peak || 0)))]})`;
    ctx.beginPath();
    ctx.arc(
      width / 2,
      height / 2,
      0.9 * outer,
      Math.min(angles[k], last) - halfArc,
      Math.max(angles[k], last) + halfArc,
    );
    ctx.stroke();
  }
  return `${formatInteger(size[0])} detectors`;
}

// Draw the image or the detectors, and return the panel's caption.
export function drawSensor(section, picture) {
  const about = (picture.pixels ? drawImage : drawDetectors)(clearCanvas(section), picture);
  const { peak, saturation } = picture;
  const saturated = Boolean(saturation) && peak >= saturation;
  section.querySelector(".note").classList.toggle("alarm", saturated);
  const level = saturated
    ? "saturated"
    : saturation
      ? `peak ${Math.round((100 * peak) / saturation)}%`
      : `peak ${formatInteger(peak)}`;
  return `${picture.block}: ${about}; ${level}`;
}
