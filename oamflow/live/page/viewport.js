// Which part of a frame a canvas shows, and the wheel, drags, pinches and keys that change it.
// Places in the frame are in its pixels, with whole numbers at their middles. Places on the canvas are in CSS pixels.

const MAX_SCALE = 64;
const PAN_PIXELS = 60;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Viewport {
  size = [1, 1]; // The frame's width and height.
  pointer = null; // Its place on the canvas, while it is over that.
  #chosen = null; // The `scale` and `center` that the user chose, or null to fit the frame.
  #touches = new Map();

  // `onChange` is called when the view or the pointer has moved.
  constructor(canvas, onChange) {
    Object.assign(this, { canvas, onChange });
    canvas.addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#touches.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.#onMove(event);
    });
    canvas.addEventListener("pointermove", (event) => this.#onMove(event));
    for (const name of ["pointerup", "pointercancel"])
      canvas.addEventListener(name, (event) => this.#touches.delete(event.pointerId));
    canvas.addEventListener("pointerleave", (event) => {
      if (event.pointerType === "mouse") this.pointer = null; // A finger leaves its last place marked.
      onChange();
    });
    canvas.addEventListener("keydown", (event) => {
      if (!ARROWS[event.key]) return;
      event.preventDefault();
      this.pan(ARROWS[event.key].map((sign) => sign * PAN_PIXELS));
    });
    new ResizeObserver(([{ contentRect }]) => {
      this.canvasSize = [contentRect.width, contentRect.height];
      onChange();
    }).observe(canvas);
    this.canvasSize = [canvas.clientWidth, canvas.clientHeight];
  }

  get #fitScale() {
    return Math.max(1e-6, Math.min(...this.canvasSize.map((side, axis) => side / this.size[axis])));
  }

  // CSS pixels for each pixel of the frame.
  get scale() {
    return this.#chosen?.scale ?? this.#fitScale;
  }

  // The place in the frame that is in the canvas's middle.
  get center() {
    return this.#chosen?.center ?? this.size.map((side) => (side - 1) / 2);
  }

  toCanvas(place) {
    return place.map((value, axis) => (value - this.center[axis]) * this.scale + this.canvasSize[axis] / 2);
  }

  toFrame(place) {
    return place.map((value, axis) => (value - this.canvasSize[axis] / 2) / this.scale + this.center[axis]);
  }

  // The visible pixels and a margin, with the step at which the screen can still show them all.
  region() {
    const [left, top] = this.toFrame([-PAN_PIXELS, -PAN_PIXELS]).map(Math.floor);
    const [right, bottom] = this.toFrame(this.canvasSize.map((side) => side + PAN_PIXELS)).map((v) => Math.ceil(v) + 1);
    return { left, top, right, bottom, step: Math.max(1, Math.round(1 / (this.scale * devicePixelRatio))) };
  }

  fit() {
    this.#chosen = null;
    this.onChange();
  }

  // Show the frame's place `center` in the middle, at a scale.
  show(center, scale) {
    this.#chosen = {
      scale: this.#limited(scale),
      center: center.map((value, axis) => clamp(value, 0, this.size[axis] - 1)),
    };
    this.onChange();
  }

  // Zoom by a factor, keeping a place on the canvas still. Zooming right out fits the frame again.
  zoom(factor, about = this.canvasSize.map((side) => side / 2)) {
    const scale = this.#limited(this.scale * factor);
    if (factor < 1 && scale <= this.#fitScale) return this.fit();
    const still = this.toFrame(about);
    this.show(
      still.map((value, axis) => value - (about[axis] - this.canvasSize[axis] / 2) / scale),
      scale,
    );
  }

  // Move the picture by so many CSS pixels.
  pan(shift) {
    this.show(
      this.center.map((value, axis) => value - shift[axis] / this.scale),
      this.scale,
    );
  }

  #limited(scale) {
    return clamp(scale, Math.min(this.#fitScale, 1), Math.max(this.#fitScale, MAX_SCALE));
  }

  #onWheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1); // A touchpad's pinch sets Ctrl.
    this.pointer = [event.offsetX, event.offsetY];
    this.zoom(2 ** (-pixels / 240), this.pointer);
  }

  #onMove(event) {
    const now = (this.pointer = [event.offsetX, event.offsetY]);
    const before = this.#touches.get(event.pointerId);
    const other = [...this.#touches].find(([id]) => id !== event.pointerId)?.[1];
    if (!before || before.every((value, axis) => value === now[axis])) return this.onChange();
    this.#touches.set(event.pointerId, now);
    this.pan(now.map((value, axis) => (value - before[axis]) / (other ? 2 : 1)));
    if (!other) return;
    const spread = (place) => Math.max(1, Math.hypot(place[0] - other[0], place[1] - other[1]));
    this.zoom(
      spread(now) / spread(before),
      now.map((value, axis) => (value + other[axis]) / 2),
    );
  }
}
