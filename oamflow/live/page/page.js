// The entry point. It fetches the run's state a few times a second, and passes each part to its panel.
// Names and messages come from users, so they are shown through textContent or a canvas, never as HTML.

import { showControls } from "./controls.js";
import { formatClock, createElement } from "./format.js";
import { showGraph } from "./graph.js";
import { drawErrors, drawProfile, drawSpectrum, drawSymbols, rememberSymbols } from "./signals.js";
import { drawSensor } from "./sensor.js";

const SLOW_REFRESH_MS = 1000; // The time between redraws of the panels that show text or a history.
const MAX_FAILURES = 3,
  RETRY_SECONDS = 0.2;
const byId = (id) => document.getElementById(id);

let lastSlowRedraw = -SLOW_REFRESH_MS;

// Decode the server's reply: one line of JSON, followed by the raw bytes of its arrays.
function decodeState(buffer) {
  const arraysStart = new Uint8Array(buffer).indexOf(10) + 1;
  return JSON.parse(new TextDecoder().decode(buffer.slice(0, arraysStart)), (_, value) => {
    if (!(value?.dtype && value.bytes)) return value;
    const bytes = buffer.slice(...value.bytes.map((at) => arraysStart + at));
    return Object.assign(new (value.dtype === "uint8" ? Uint8Array : Float32Array)(bytes), { shape: value.shape });
  });
}

// Show or hide a panel. `draw(section, ...data)` draws it and returns its caption.
function updatePanel(id, visible, draw, ...data) {
  const section = byId(id);
  section.hidden = !visible;
  if (visible) section.querySelector(".note").textContent = draw(section, ...data);
}

function showState(state) {
  const { sensor, profile, symbols } = state.pictures ?? {};
  updatePanel("sensor", sensor?.size, drawSensor, sensor);
  updatePanel("profile", profile?.highs, drawProfile, profile);
  updatePanel("spectrum", symbols?.spectrum, drawSpectrum, symbols);
  if (symbols?.symbols) rememberSymbols(symbols, state.pause);
  if (performance.now() - lastSlowRedraw >= SLOW_REFRESH_MS) showSlowPanels(state);
}

function showSlowPanels(state) {
  document.title = `${state.title} · oamflow`;
  byId("title").textContent = state.title;
  const slowNote =
    1000 * state.pause >= SLOW_REFRESH_MS ? "; redrawn once a second, to leave the time to the stream" : "";
  byId("status").textContent = state.seconds ? `running for ${formatClock(state.seconds)}${slowNote}` : "starting";
  if (!state.blocks) return;
  byId("warnings").replaceChildren(...state.warnings.map((warning) => createElement("li", warning)));
  lastSlowRedraw = performance.now();
  updatePanel("flow", true, showGraph, state);
  updatePanel("symbols", state.pictures.symbols?.symbols, drawSymbols, state.pictures.symbols);
  updatePanel("errors", Object.keys(state.errors).length, drawErrors, state);
  showControls(byId("tuning"), state);
}

// Fetch and show the state until several requests in a row fail, which means that the run has ended.
async function pollUntilEnd() {
  for (let failures = 0; failures < MAX_FAILURES;) {
    await new Promise(requestAnimationFrame); // This waits for as long as the tab is hidden.
    const buffer = await fetch("state")
      .then((reply) => (reply.ok ? reply.arrayBuffer() : null))
      .catch(() => null);
    const state = buffer && decodeState(buffer);
    failures = state ? 0 : failures + 1;
    if (state) showState(state);
    await new Promise((wake) => setTimeout(wake, 1000 * (state?.pause ?? RETRY_SECONDS)));
  }
  document.body.classList.add("ended");
  byId("status").textContent = "the run has ended, or is out of reach";
  for (const input of document.querySelectorAll("input")) input.disabled = true;
}

pollUntilEnd();
