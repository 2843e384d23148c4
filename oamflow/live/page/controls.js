// The Parameters panel: sliders and a text input for each live parameter. Also the list of changes so far.

import { post } from "./connection.js";
import { byId, createElement, formatInteger } from "./format.js";
import { setItems } from "./warnings.js";

const POSITIONS = 1000; // Of a slider.
const SETTLE_MS = 700; // After a change, the run's state may still hold the old value for this long.
const controls = new Map();

function positionOf({ low, high, log, value }) {
  if (value === null) return POSITIONS / 2;
  return POSITIONS * (log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low));
}

// The value at a position, rounded to what a slider can tell apart.
function valueAt({ low, high, log, whole }, position) {
  const value = log ? low * (high / low) ** (position / POSITIONS) : low + ((high - low) * position) / POSITIONS;
  const step = 10 ** Math.floor(Math.log10(log ? value / 100 : (high - low) / 200));
  const rounded = Number((Math.round(value / step) * step).toPrecision(12));
  return whole ? Math.round(value) : Math.min(high, Math.max(low, rounded));
}

class Control {
  #described; // As the server last gave it.
  #sliders = [];
  #next = null; // The text to send once the change that is under way has been answered.
  #sending = false;
  #quietFrom = 0; // The time from which the server's value is shown on the sliders again.

  constructor(section, { name, about }) {
    this.name = name;
    const id = `control-${controls.size}`;
    this.input = createElement("input", "", {
      id,
      type: "text",
      spellcheck: false,
      autocomplete: "off",
      placeholder: "unset",
    });
    this.problem = createElement("p", "", { className: "problem", role: "alert" });
    this.holder = createElement("div", "", { className: "sliders" });
    const row = createElement("div", "", { className: "control", title: about });
    row.append(createElement("label", name, { htmlFor: id }), this.holder, this.input, this.problem);
    byId("controls").append(row);
    row.addEventListener("focusin", () => (section.querySelector(".note").textContent = about));
    this.input.addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.#send(this.input.value.trim() || "null");
    });
    this.input.addEventListener("blur", () => {
      this.input.value = this.#described.text; // Discard any text that was typed but not sent.
      this.#showProblem("");
    });
  }

  // Show the run's value, without disturbing what the user is typing or dragging.
  update(described, ended) {
    this.input.disabled = ended;
    if (this.input !== document.activeElement) this.input.value = described.text;
    if (this.#sending || performance.now() < this.#quietFrom) return;
    this.#described = structuredClone(described);
    if (this.#sliders.length !== described.sliders.length) this.#makeSliders(described.sliders.length);
    this.#sliders.forEach((slider, k) => {
      if (!slider.matches(":active")) slider.value = positionOf(described.sliders[k]);
      slider.classList.toggle("unset", described.sliders[k].value === null);
      slider.disabled = ended;
    });
  }

  #makeSliders(count) {
    this.#sliders = Array.from({ length: count }, (_, k) => {
      const ariaLabel = `${this.name} slider${count > 1 ? ` ${"xyz"[k]}` : ""}`;
      const slider = createElement("input", "", { type: "range", max: POSITIONS, step: 5, ariaLabel });
      slider.addEventListener("input", () => {
        const ranges = this.#described.sliders;
        ranges[k].value = valueAt(ranges[k], Number(slider.value));
        this.#send(count > 1 ? `[${ranges.map((range) => range.value).join(", ")}]` : `${ranges[k].value}`);
      });
      return slider;
    });
    this.holder.replaceChildren(...this.#sliders);
  }

  // Send one change at a time. Of those that come meanwhile, only the last is sent.
  async #send(text) {
    this.#next = text;
    if (this.#sending) return;
    this.#sending = true;
    while (this.#next !== null) {
      [text, this.#next] = [this.#next, null];
      this.#showProblem((await post("set", { name: this.name, text })).error ?? "");
    }
    [this.#sending, this.#quietFrom] = [false, performance.now() + SETTLE_MS];
  }

  #showProblem(text) {
    this.problem.textContent = text;
    this.input.setAttribute("aria-invalid", Boolean(text));
  }
}

export function showControls(section, state) {
  section.hidden = !(state.seconds && state.controls.length);
  if (section.hidden) return;
  section.querySelector(".note").hidden = state.ended;
  for (const described of state.controls) {
    if (!controls.has(described.name)) controls.set(described.name, new Control(section, described));
    controls.get(described.name).update(described, state.ended);
  }
  const line = (change) => `frame ${formatInteger(change.frame)}: ${change.block}.${change.parameter} = ${change.text}`;
  setItems(byId("changes"), state.changes.map((change) => createElement("li", line(change))).reverse());
}
