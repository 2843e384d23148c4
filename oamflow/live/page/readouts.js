// The large figures beside the picture, the target that the offset is measured from, and the centre's trail.

import { byId, createElement, formatShort, frameName } from "./format.js";
import { drawTrail } from "./picture.js";
import { COLOURS, clearCanvas } from "./plot.js";

const TRAIL_POINTS = 100;
const TRAIL_RADII = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10000]; // In pixels.

// Give a signed number with one decimal. One that rounds to zero has no sign.
function signed(value) {
  const text = Math.abs(value).toFixed(1);
  return Number(text) ? `${value < 0 ? "−" : "+"}${text}` : text;
}

const percent = (share) => (100 * share).toFixed(share < 0.9995 ? 1 : 0);

// Show a readout's figure and the line under it. With no figure it shows a dash, and the line says why.
function setReadout(id, figure, unit, detail) {
  const parts = figure === null ? ["–"] : [figure, createElement("small", unit)];
  byId(id)
    .querySelector("output")
    .replaceChildren(...parts);
  byId(id).querySelector("p").textContent = detail;
}

const whyNoBeam = (warnings) => (warnings.at(-1)?.startsWith("no beam") ? "no beam to measure" : "nothing is measured");

export class Readouts {
  trail = []; // The latest centres, oldest first.
  #chosenTarget = JSON.parse(sessionStorage.getItem(`target ${location.pathname}`));
  #lastMeasured = -1;
  #radius = TRAIL_RADII[0];

  // The target, as [x, y] in a frame of this size. It is the frame's middle until the user sets it.
  target(size) {
    return this.#chosenTarget ?? size.map((side) => (side - 1) / 2);
  }

  // Put the target at a place, or with null in the middle. It stays there if the page is loaded again.
  setTarget(place) {
    this.#chosenTarget = place;
    sessionStorage.setItem(`target ${location.pathname}`, JSON.stringify(place));
  }

  // Add a frame's readouts to the trail, if they are new.
  follow({ readouts }) {
    if (!(readouts?.frame > this.#lastMeasured)) return;
    this.#lastMeasured = readouts.frame;
    if (readouts.center) this.trail = [...this.trail, readouts.center].slice(-TRAIL_POINTS);
  }

  draw(frame) {
    const found = frame.readouts ?? {};
    const { center, ellipticity, orientation, visibility, strongest, odd_power: odd, warnings = [] } = found;
    const hasBeam = center != null || visibility != null;
    const unknown = (id, reason) => setReadout(id, null, "", hasBeam ? reason : "");
    if (!frame.angles) this.#drawOffset(frame, center);
    if (ellipticity == null) unknown("ellipticity", "not measurable");
    else {
      const figure = percent(ellipticity);
      setReadout("ellipticity", figure, "%", Number(figure) ? `along ${Math.round(orientation)}°` : "round");
    }
    if (visibility == null) unknown("visibility", "not measurable");
    else setReadout("visibility", visibility.toFixed(visibility < 0.0995 ? 3 : 2), "", `of pair ${strongest}`);
    const cut = warnings.some((warning) => warning.startsWith("ring cut"));
    if (odd == null) unknown("odd", cut ? "the ring is cut" : visibility == null ? "not measurable" : "no fringes");
    else setReadout("odd", percent(odd), "%", "of fringe power");
    const note = byId("readouts").querySelector(".note");
    note.classList.toggle("alarm", Boolean(frame.readouts) && !hasBeam);
    note.textContent = !frame.readouts
      ? "measuring…"
      : hasBeam
        ? `measured in ${frameName(found)}`
        : whyNoBeam(warnings);
  }

  #drawOffset({ size, pitch }, center) {
    const target = this.target(size),
      fromTarget = (place) => place.map((value, axis) => value - target[axis]);
    if (center) {
      const [x, y] = fromTarget(center),
        distance = Math.hypot(x, y);
      const length = pitch ? `; ${(1e6 * pitch * distance).toFixed(1)} µm` : "";
      const detail = `x ${signed(x)}, y ${signed(y)}${length}\ncentre ${center.map((v) => v.toFixed(1)).join(", ")}`;
      setReadout("offset", distance.toFixed(distance < 999.95 ? 1 : 0), "px", detail);
    } else setReadout("offset", null, "", "");
    byId("target-beam").disabled = byId("fit-beam").disabled = !center;
    this.#drawTrail(this.trail.map(fromTarget), center && fromTarget(center));
  }

  // Draw offsets from the target on rings round it. The scale grows at once, and shrinks only when it is far too large.
  #drawTrail(trail, offset) {
    const { ctx, width } = clearCanvas(byId("trail"));
    const reach = Math.max(0, ...[...trail.slice(-30), offset ?? [0, 0]].map((place) => Math.hypot(...place)));
    if (reach > this.#radius || reach < 0.3 * this.#radius)
      this.#radius = TRAIL_RADII.find((radius) => radius >= reach) ?? reach;
    const middle = width / 2,
      edge = Math.max(1, middle - 5);
    ctx.fillStyle = COLOURS.dim;
    ctx.textAlign = "right";
    ctx.fillText(`${formatShort(this.#radius)} px`, width, width - 2);
    const rings = new Path2D(`M${middle - edge} ${middle} h${2 * edge} M${middle} ${middle - edge} v${2 * edge}`);
    for (const radius of [edge / 2, edge]) {
      rings.moveTo(middle + radius, middle);
      rings.arc(middle, middle, radius, 0, 2 * Math.PI);
    }
    ctx.strokeStyle = `${COLOURS.target}88`;
    ctx.stroke(rings);
    const toCanvas = (place) => place.map((value) => middle + (edge * value) / this.#radius);
    drawTrail(ctx, trail.map(toCanvas), offset && toCanvas(offset));
  }
}
