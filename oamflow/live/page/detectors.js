// A ring of detectors as a picture: each is a sector of an annulus, at its own azimuth.

export const RING_SIZE = [1000, 1000]; // The frame in which the ring is drawn.
const MIDDLE = 499.5,
  INNER = 340,
  OUTER = 485;
const TURN = 2 * Math.PI;
const SLOTS = 2 ** 18; // Azimuths in the table of detectors.

const slotOf = (angle) => Math.floor((angle / TURN) * SLOTS) & (SLOTS - 1);

export class DetectorRing {
  #table = new Int32Array(SLOTS).fill(-1); // The detector at each azimuth, or -1.
  #view = "";
  #map; // The detector at each CSS pixel of the canvas, or -1.

  constructor(angles) {
    const order = [...angles.keys()].sort((a, b) => slotOf(angles[a]) - slotOf(angles[b]));
    const slots = order.map((k) => slotOf(angles[k]));
    const gaps = slots.map((slot, k) => (slots[k + 1] ?? slots[0] + SLOTS) - slot);
    const usual = [...gaps].sort((a, b) => a - b)[(gaps.length - 1) >> 1];
    const share = angles.length > 256 ? 0.5 : 0.45; // A few detectors are drawn apart.
    order.forEach((detector, k) => {
      const [before, after] = [gaps.at(k - 1), gaps[k]].map((gap) => Math.ceil(share * Math.min(gap, 1.5 * usual)));
      for (let slot = slots[k] - before; slot <= slots[k] + after; slot++) this.#table[slot & (SLOTS - 1)] = detector;
    });
  }

  // The detector at a place in the frame, or -1.
  at(x, y) {
    const squared = (x - MIDDLE) ** 2 + (y - MIDDLE) ** 2;
    return squared < INNER ** 2 || squared > OUTER ** 2 ? -1 : this.#table[slotOf(Math.atan2(y - MIDDLE, x - MIDDLE))];
  }

  // Return an image of what a viewport shows, from the `colours` of the detectors.
  paint(viewport, colours) {
    const [width, height] = viewport.canvasSize.map((side) => Math.max(1, Math.round(side)));
    const [left, top] = viewport.toFrame([0.5, 0.5]),
      scale = viewport.scale;
    if (this.#view !== (this.#view = `${[width, height, left, top, scale]}`)) {
      this.#map = new Int32Array(width * height);
      for (let y = 0, i = 0; y < height; y++)
        for (let x = 0; x < width; x++) this.#map[i++] = this.at(left + x / scale, top + y / scale);
    }
    const image = new ImageData(width, height),
      words = new Uint32Array(image.data.buffer),
      map = this.#map;
    for (let i = 0; i < map.length; i++) if (map[i] >= 0) words[i] = colours[map[i]];
    return image;
  }

  // The ring's two edges, as the `center` and `radii` to mark.
  static outline = { center: [MIDDLE, MIDDLE], radii: [INNER, OUTER] };
}
