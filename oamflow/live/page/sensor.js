// The camera's frame with the ring that is being read, or the ring of detectors.

import { largest, whole } from "./format.js";
import { COLOURS, surface } from "./plot.js";

// From black through orange to white, with the faint parts lifted.
const HEAT = Array.from({ length: 256 }, (_, code) => {
  const level = (code / 255) ** 0.75;
  return [2.1 * level, 1.6 * level - 0.45, 3 * level - 2].map((part) => Math.round(255 * Math.min(1, Math.max(0, part))));
});
const OPAQUE = new Uint32Array(Uint8Array.from(HEAT.flatMap((colour) => [...colour, 255])).buffer);
const ARCS = 360; // Of more detectors than this, every few are drawn.
const BRIGHTEST = 190; // Short of white, since a whole ring is lit.

function drawImage({ pen, width, height }, { pixels, step, size, ring }) {
  const [rows, columns] = pixels.shape;
  const image = new ImageData(columns, rows);
  const words = new Uint32Array(image.data.buffer);
  for (let i = 0; i < pixels.length; i++) words[i] = OPAQUE[pixels[i]];
  const sheet = new OffscreenCanvas(columns, rows);
  sheet.getContext("2d").putImageData(image, 0, 0);
  const scale = Math.min(width / size[1], height / size[0]);
  pen.translate((width - scale * size[1]) / 2, (height - scale * size[0]) / 2);
  pen.drawImage(sheet, (scale * (1 - step)) / 2, (scale * (1 - step)) / 2, scale * step * columns, scale * step * rows);
  if (!ring) return "no ring yet";
  const [x, y] = ring.center.map((value) => scale * (value + 0.5));
  const [stretch, turn] = [Math.exp(Math.hypot(...ring.stretch)), Math.atan2(ring.stretch[1], ring.stretch[0]) / 2];
  pen.strokeStyle = COLOURS.cool;
  for (const radius of ring.radii) {
    pen.beginPath();
    pen.ellipse(x, y, scale * radius * stretch, (scale * radius) / stretch, turn, 0, 2 * Math.PI);
    pen.stroke();
  }
  pen.stroke(new Path2D(`M${x - 6} ${y} h12 m-6 -6 v12`));
  return `centre ${ring.center.map((value, axis) => (value + ring.origin[axis]).toFixed(1)).join(", ")}`;
}

function drawDetectors({ pen, width, height }, { counts, angles, size }) {
  const outer = Math.min(width, height) / 2 - 4, peak = largest(counts, 1e-30);
  const half = (0.5 * Math.abs(angles.at(-1) - angles[0])) / Math.max(angles.length - 1, 1) || Math.PI;
  const spread = counts.length > 256 ? half + 0.5 / outer : 0.9 * half;
  pen.lineWidth = 0.2 * outer;
  for (let k = 0, step = Math.ceil(counts.length / ARCS); k < counts.length; k += step) {
    const last = angles[Math.min(k + step, counts.length) - 1];
    pen.strokeStyle = `rgb(${HEAT[Math.round(BRIGHTEST * Math.min(1, Math.max(0, counts[k] / peak || 0)))]})`;
    pen.beginPath();
    pen.arc(width / 2, height / 2, 0.9 * outer, Math.min(angles[k], last) - spread, Math.max(angles[k], last) + spread);
    pen.stroke();
  }
  return `${whole(size[0])} detectors`;
}

export function drawSensor(section, picture) {
  const about = (picture.pixels ? drawImage : drawDetectors)(surface(section), picture);
  const { peak, saturation } = picture;
  const saturated = Boolean(saturation) && peak >= saturation;
  section.querySelector(".note").classList.toggle("alarm", saturated);
  const level = saturated ? "saturated" : saturation ? `peak ${Math.round((100 * peak) / saturation)}%` : `peak ${whole(peak)}`;
  return `${picture.block}: ${about}; ${level}`;
}
