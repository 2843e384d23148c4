// How counts become colours, and the histogram and the controls that set that.

import { byId, finiteMax, formatCount } from "./format.js";
import { COLOURS, clearCanvas } from "./plot.js";

const SHADES = 1024;
const LOG_RANGE = 200; // On the log scale, the middle shade is about 1/√200 of the way from black to white.

const pack = (colour) => new Uint32Array(Uint8Array.from([...colour, 255]).buffer)[0];
const SATURATED = pack([0, 255, 255]); // Neither colour map has this.

// From black through orange to pale yellow.
const heat = (level) => [2 * level, 1.5 * level - 0.5, 3 * level - 2.2];

function makeShades(logarithmic, grey) {
  return Uint32Array.from({ length: SHADES }, (_, k) => {
    const share = k / (SHADES - 1);
    const level = logarithmic ? Math.log1p(LOG_RANGE * share) / Math.log1p(LOG_RANGE) : share;
    const colour = grey ? [level, level, level] : heat(level);
    return pack(colour.map((part) => Math.round(255 * Math.min(1, Math.max(0, part)))));
  });
}

export const DEFAULT_SHADES = makeShades(false, false);

// Colour `counts` into the words of an image, from `black` to `white`. Those that reach `saturation` are marked.
export function colourCounts(counts, words, [black, white], saturation, shades) {
  const gain = (SHADES - 1) / (white - black || 1e-30),
    clipped = saturation ?? Infinity;
  for (let i = 0; i < counts.length; i++) {
    const count = counts[i],
      shade = (count - black) * gain;
    words[i] = count >= clipped ? SATURATED : shades[shade >= SHADES ? SHADES - 1 : shade > 0 ? shade | 0 : 0];
  }
}

export class Contrast {
  limits = [0, 1]; // The counts of black and of white.
  shades = DEFAULT_SHADES;
  #sliders = [byId("black"), byId("white")];

  constructor(onChange) {
    this.#sliders.forEach((slider, k) =>
      slider.addEventListener("input", () => {
        byId("auto").checked = false;
        const value = Number(slider.value);
        this.limits = k ? [Math.min(this.limits[0], value), value] : [value, Math.max(this.limits[1], value)];
        onChange();
      }),
    );
    for (const id of ["auto", "logarithmic", "grey", "marks"])
      byId(id).addEventListener("change", () => {
        this.shades = makeShades(byId("logarithmic").checked, byId("grey").checked);
        onChange();
      });
  }

  // Take the limits from a frame, unless the user has set them.
  follow(frame) {
    if (byId("auto").checked) this.limits = frame.contrast;
  }

  // Show the limits on the sliders, and on the frame's histogram, whose heights are logarithmic.
  draw({ range, histogram }) {
    const [low, high] = range;
    this.#sliders.forEach((slider, k) => {
      Object.assign(slider, { min: low, max: high, value: this.limits[k] });
      slider.nextElementSibling.textContent = formatCount(
        high - low > 100 ? Math.round(this.limits[k]) : this.limits[k],
      );
    });
    const { ctx, width, height } = clearCanvas(byId("histogram"));
    const [left, right] = this.limits.map((limit) => (width * (limit - low)) / (high - low));
    ctx.fillStyle = COLOURS.page;
    ctx.fillRect(0, 0, width, height);
    ctx.fillStyle = COLOURS.grid;
    ctx.fillRect(left, 0, Math.max(1, right - left), height);
    ctx.fillStyle = COLOURS.data;
    const tallest = Math.log1p(finiteMax(histogram, 1)),
      bin = width / histogram.length;
    histogram.forEach((count, k) => ctx.fillRect(k * bin, height, bin, (-height * Math.log1p(count)) / tallest));
  }
}
