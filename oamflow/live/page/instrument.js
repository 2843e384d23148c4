// The picture and its readouts: fetch the newest frame over and over, draw it, and carry out the buttons and keys.

import { get, nextPaint, sleep } from "./connection.js";
import { Contrast } from "./contrast.js";
import { RING_SIZE } from "./detectors.js";
import { byId } from "./format.js";
import { describeFrame, describePointer, drawPicture } from "./picture.js";
import { Readouts } from "./readouts.js";
import { Viewport } from "./viewport.js";

const SHORTEST_PERIOD_MS = 33; // Between pictures.
const IDLE_MS = 30,
  RETRY_MS = 200;
const DETAILS_MS = 200; // Between redraws of the histogram and its sliders, while the user does nothing.
const ZOOM_STEP = 2;
const KEYS = {
  " ": "pause",
  s: "save",
  t: "target-beam",
  b: "fit-beam",
  0: "fit",
  1: "actual",
  "+": "zoom-in",
  "=": "zoom-in",
  "-": "zoom-out",
};

export class Instrument {
  frame = null; // The one that is shown.
  paused = false;
  annulus = null; // The one that the receiver reads, if it reads one.
  #viewport = new Viewport(byId("picture"), () => this.#redraw());
  #contrast = new Contrast(() => this.#redraw());
  #readouts = new Readouts();
  #asked = ""; // The region and the pixel that `frame` was asked for with.
  #drawing = false;
  #touched = false; // Whether the user has changed anything since the last drawing.
  #drawn = { readouts: null, detailsAt: 0 };

  // `onChange` is called when it is paused or resumed.
  constructor(onChange) {
    this.onChange = onChange;
    const viewport = this.#viewport;
    const actions = {
      pause: () => this.#setPaused(!this.paused),
      "zoom-in": () => viewport.zoom(ZOOM_STEP),
      "zoom-out": () => viewport.zoom(1 / ZOOM_STEP),
      fit: () => viewport.fit(),
      actual: () => viewport.show(viewport.center, 1),
      "fit-beam": () => this.#fitBeam(),
      "target-beam": () => this.#setTarget(this.frame?.readouts?.center ?? null),
      "target-middle": () => this.#setTarget(null),
    };
    for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
    viewport.canvas.addEventListener("dblclick", (event) =>
      this.#setTarget(viewport.toFrame([event.offsetX, event.offsetY]).map(Math.round)),
    );
    document.addEventListener("keydown", (event) => {
      const id = KEYS[event.key.toLowerCase()];
      const taken = event.target.matches(event.key === " " ? "input, button" : "input[type=text]");
      if (!id || taken || event.ctrlKey || event.metaKey || event.altKey || (event.repeat && !id.startsWith("zoom")))
        return;
      event.preventDefault();
      byId(id).click();
    });
  }

  // Fetch and show frames for as long as `going()` is true. One request is under way at a time, so none grows old.
  async run(going) {
    while (going()) {
      if (document.hidden) await nextPaint();
      const started = performance.now(),
        wanted = this.#wanted();
      const shown = this.frame,
        paused = this.paused && Boolean(shown),
        current = wanted === this.#asked;
      if (paused && current && shown.readouts) {
        await sleep(IDLE_MS);
        continue;
      }
      const which = paused ? `&paused=${shown.frame}` : current ? `&shown=${shown.frame}` : "";
      const frame = await get(`frame?${wanted}${which}`);
      if (shown && paused !== this.paused) continue; // The button was pressed meanwhile.
      if (frame?.counts) {
        this.#asked = wanted;
        this.#show(frame);
      }
      const waiting = !frame?.counts || (paused && current); // For a first frame, or for a paused one's readouts.
      const rest = started + (waiting ? RETRY_MS : SHORTEST_PERIOD_MS) - performance.now();
      if (rest > 0) await sleep(rest); // Otherwise the next frame is fetched while this one is drawn.
      // A stream that needs the processor asks for fewer pictures. A zoom, the pointer or a pause is answered at once.
      const due = started + 1000 * (frame?.period ?? 0);
      while (performance.now() < due && !this.paused && this.#wanted() === wanted) await sleep(IDLE_MS);
    }
  }

  // The query for what is on the screen and under the pointer.
  #wanted() {
    const viewport = this.#viewport;
    if (!this.frame) return "step=4";
    if (this.frame.angles) return "step=1";
    const [x, y] = viewport.pointer ? viewport.toFrame(viewport.pointer).map(Math.round) : [];
    return `${new URLSearchParams({ ...viewport.region(), ...(viewport.pointer && { x, y }) })}`;
  }

  #show(frame) {
    this.frame = frame;
    this.#viewport.size = frame.angles ? RING_SIZE : frame.size;
    document.body.classList.toggle("detectors", Boolean(frame.angles));
    byId("save").disabled = false;
    this.#readouts.follow(frame);
    this.#drawSoon();
  }

  #redraw() {
    this.#touched = true;
    this.#drawSoon();
  }

  #drawSoon() {
    if (this.#drawing) return;
    this.#drawing = true;
    requestAnimationFrame(() => {
      this.#drawing = false;
      if (this.frame) this.#draw();
    });
  }

  #draw() {
    const { frame, annulus } = this,
      viewport = this.#viewport,
      drawn = this.#drawn;
    const marks = { annulus, target: this.#readouts.target(frame.size), trail: this.#readouts.trail };
    this.#contrast.follow(frame);
    drawPicture(viewport, frame, this.#contrast, byId("marks").checked ? marks : null);
    const note = byId("sensor").querySelector(".note");
    note.textContent = describeFrame(frame);
    note.classList.toggle("alarm", frame.saturated > 0);
    Object.assign(viewport.canvas.dataset, { frame: frame.frame, time: frame.time });
    byId("pointer").textContent = describePointer(viewport, frame);
    byId("zoom").textContent = `${Math.round(100 * viewport.scale)}%`;
    if (this.#touched || drawn.readouts !== frame.readouts?.frame) this.#readouts.draw(frame);
    if (this.#touched || this.paused || performance.now() - drawn.detailsAt > DETAILS_MS) {
      this.#contrast.draw(frame);
      drawn.detailsAt = performance.now();
    }
    [this.#touched, drawn.readouts] = [false, frame.readouts?.frame];
  }

  #setPaused(paused) {
    [this.paused, this.#asked] = [paused, ""]; // Asking for the frame again makes the server keep it.
    byId("pause").setAttribute("aria-pressed", paused);
    byId("pause").textContent = paused ? "Resume" : "Pause";
    if (this.frame) this.#draw();
    this.onChange();
  }

  #setTarget(place) {
    this.#readouts.setTarget(place);
    this.#redraw();
  }

  #fitBeam() {
    const { center, radius, ellipticity } = this.frame?.readouts ?? {};
    const reach = 1.2 * radius * Math.sqrt(1 + ellipticity);
    if (center) this.#viewport.show(center, Math.min(...this.#viewport.canvasSize) / (2 * reach));
  }
}
