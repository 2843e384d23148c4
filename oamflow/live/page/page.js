// Ask for the run's state a few times a second, and hand each part to what draws it.
// Names and messages are users' text: they go through textContent or a canvas, never through markup.

import { showControls } from "./controls.js";
import { clock, element } from "./format.js";
import { showGraph } from "./graph.js";
import { drawErrors, drawProfile, drawSpectrum, drawSymbols, keepSymbols } from "./signals.js";
import { drawSensor } from "./sensor.js";

const SLOW_MS = 1000; // Between redraws of the figures that are read, or that gather over time.
const MISSES = 3, RETRY_SECONDS = 0.2;
const byId = (id) => document.getElementById(id);

let slowAt = -SLOW_MS;

// A line of JSON, and then the bytes of its arrays.
function unpack(buffer) {
  const tail = new Uint8Array(buffer).indexOf(10) + 1;
  return JSON.parse(new TextDecoder().decode(buffer.slice(0, tail)), (_, value) => {
    if (!(value?.dtype && value.bytes)) return value;
    const bytes = buffer.slice(...value.bytes.map((at) => tail + at));
    return Object.assign(new (value.dtype === "uint8" ? Uint8Array : Float32Array)(bytes), { shape: value.shape });
  });
}

function panel(id, wanted, draw, ...data) {
  const section = byId(id);
  section.hidden = !wanted;
  if (wanted) section.querySelector(".note").textContent = draw(section, ...data);
}

function show(state) {
  const { sensor, profile, symbols } = state.pictures ?? {};
  panel("sensor", sensor?.size, drawSensor, sensor);
  panel("profile", profile?.highs, drawProfile, profile);
  panel("spectrum", symbols?.spectrum, drawSpectrum, symbols);
  if (symbols?.symbols) keepSymbols(symbols, state.pause);
  if (performance.now() - slowAt >= SLOW_MS) showSlowly(state);
}

function showSlowly(state) {
  document.title = `${state.title} · oamflow`;
  byId("title").textContent = state.title;
  const sparing = 1000 * state.pause >= SLOW_MS ? "; redrawn once a second, to leave the time to the stream" : "";
  byId("status").textContent = state.seconds ? `running for ${clock(state.seconds)}${sparing}` : "starting";
  if (!state.blocks) return;
  byId("warnings").replaceChildren(...state.warnings.map((warning) => element("li", warning)));
  slowAt = performance.now();
  panel("flow", true, showGraph, state);
  panel("symbols", state.pictures.symbols?.symbols, drawSymbols, state.pictures.symbols);
  panel("errors", Object.keys(state.errors).length, drawErrors, state);
  showControls(byId("tuning"), state);
}

async function follow() {
  for (let misses = 0; misses < MISSES; ) {
    await new Promise(requestAnimationFrame); // Which never comes while the tab is hidden.
    const buffer = await fetch("state").then((reply) => (reply.ok ? reply.arrayBuffer() : null)).catch(() => null);
    const state = buffer && unpack(buffer);
    misses = state ? 0 : misses + 1;
    if (state) show(state);
    await new Promise((wake) => setTimeout(wake, 1000 * (state?.pause ?? RETRY_SECONDS)));
  }
  document.body.classList.add("ended");
  byId("status").textContent = "the run has ended, or is out of reach";
  for (const input of document.querySelectorAll("input")) input.disabled = true;
}

follow();
