// Ask for the run's state a few times a second, and hand each part to what draws it.
// Names and messages are users' text: they go through textContent or a canvas, never through markup.

import { showControls } from "./controls.js";
import { clock, element } from "./format.js";
import { showGraph } from "./graph.js";
import { drawErrors, drawProfile, drawSpectrum, drawSymbols } from "./signals.js";
import { drawSensor } from "./sensor.js";

const PAUSE_MS = 200;
const MISSES = 3;
const byId = (id) => document.getElementById(id);

function withArrays(key, value) {
  if (typeof value?.array !== "string") return value;
  const text = atob(value.array);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return Object.assign(value.dtype === "uint8" ? bytes : new Float32Array(bytes.buffer), { shape: value.shape });
}

function panel(id, wanted, draw, ...data) {
  const section = byId(id);
  section.hidden = !wanted;
  if (wanted) section.querySelector(".note").textContent = draw(section, ...data);
}

function show(state) {
  document.title = `${state.title} · oamflow`;
  byId("title").textContent = state.title;
  byId("status").textContent = state.seconds ? `running for ${clock(state.seconds)}` : "starting";
  if (!state.blocks) return;
  byId("warnings").replaceChildren(...state.warnings.map((warning) => element("li", warning)));
  const { sensor, profile, symbols } = state.pictures;
  panel("flow", true, showGraph, state);
  panel("sensor", sensor?.size, drawSensor, sensor);
  panel("profile", profile?.highs, drawProfile, profile);
  panel("spectrum", symbols?.spectrum, drawSpectrum, symbols);
  panel("symbols", symbols?.symbols, drawSymbols, symbols);
  panel("errors", Object.keys(state.errors).length, drawErrors, state);
  showControls(byId("tuning"), state);
}

async function follow() {
  for (let misses = 0; misses < MISSES; ) {
    await new Promise(requestAnimationFrame); // Which never comes while the tab is hidden.
    const text = await fetch("state").then((reply) => (reply.ok ? reply.text() : null)).catch(() => null);
    misses = text ? 0 : misses + 1;
    if (text) show(JSON.parse(text, withArrays));
    await new Promise((wake) => setTimeout(wake, PAUSE_MS));
  }
  document.body.classList.add("ended");
  byId("status").textContent = "the run has ended, or is out of reach";
  for (const input of document.querySelectorAll("input")) input.disabled = true;
}

follow();
