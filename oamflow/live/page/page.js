// The entry point. It starts the picture, fetches the run's state a few times a second, and passes each part of that
// to its panel. Names and messages come from users, so they are shown through textContent or a canvas, never as HTML.

import { get, nextPaint, sleep } from "./connection.js";
import { showControls } from "./controls.js";
import { connectFileButtons, showRecording } from "./files.js";
import { byId, formatClock } from "./format.js";
import { showGraph } from "./graph.js";
import { Instrument } from "./instrument.js";
import { drawOwnPicture } from "./picture.js";
import {
  drawErrors,
  drawMeasuredProfile,
  drawOwnCounts,
  drawProfile,
  drawSpectrum,
  drawSymbols,
  drawVisibilities,
  rememberSymbols,
} from "./signals.js";
import { showWarnings } from "./warnings.js";

const STATE_MS = 200; // The time between requests for the state, which holds the warnings and the parameters.
const SLOW_REFRESH_MS = 1000; // The time between redraws of the panels that show text or a history.
const MAX_FAILURES = 3;

const instrument = new Instrument(showStatus);
const lastRedraw = { plots: -Infinity, slow: -Infinity };
let state = null,
  gone = false;

// Show or hide a panel. `draw(section, ...data)` draws it and returns its caption.
function updatePanel(id, visible, draw, ...data) {
  const section = byId(id);
  section.hidden = !visible;
  if (visible) section.querySelector(".note").textContent = draw(section, ...data);
}

// Whether so many milliseconds have passed since these panels were drawn. If so, they count as drawn now.
function isDue(panels, milliseconds) {
  const due = performance.now() - lastRedraw[panels] >= milliseconds;
  if (due) lastRedraw[panels] = performance.now();
  return due;
}

function describeRun() {
  if (gone) return "the run has ended, or is out of reach";
  if (!state?.seconds) return "starting";
  const time = formatClock(state.seconds);
  if (state.ended) return `the run ended at ${time}`;
  return instrument.paused ? "paused; the run goes on" : `running for ${time}`;
}

function showStatus() {
  byId("status").textContent = describeRun();
  document.body.classList.toggle("paused", instrument.paused);
}

// Draw the profile and the spectrum: the receiver's if there is one, or else those that came with the readouts.
function showPlots({ sensor, profile, symbols }) {
  const measured = !profile && !symbols && instrument.frame?.readouts?.profile && instrument.frame;
  if (measured) {
    updatePanel("profile", true, drawMeasuredProfile, measured.readouts);
    updatePanel("spectrum", true, drawVisibilities, measured.readouts);
  } else if (!instrument.paused || !(profile || symbols)) {
    updatePanel("profile", profile?.highs, drawProfile, profile);
    updatePanel("spectrum", symbols?.spectrum, drawSpectrum, symbols);
  }
  if (!instrument.paused) updatePanel("own", sensor?.own, sensor?.pixels ? drawOwnPicture : drawOwnCounts, sensor);
}

function showState() {
  document.title = `${state.title} · oamflow`;
  byId("title").textContent = state.title;
  if (!state.blocks) return;
  const { sensor, symbols } = state.pictures;
  document.body.classList.toggle("no-sensor", Boolean(state.seconds) && !state.sensor);
  showWarnings(state);
  showRecording(state);
  showControls(byId("tuning"), state);
  if (isDue("plots", 900 * state.pause)) showPlots(state.pictures);
  if (instrument.paused) return;
  instrument.annulus = sensor?.ring;
  if (symbols?.symbols) rememberSymbols(symbols, state.pause);
  if (!isDue("slow", SLOW_REFRESH_MS)) return;
  updatePanel("flow", !state.ended, showGraph, state);
  updatePanel("symbols", symbols?.symbols, drawSymbols, symbols);
  updatePanel("errors", Object.keys(state.errors).length, drawErrors, state);
}

// Fetch and show the state until several requests in a row fail, which means that the server has gone.
async function pollUntilEnd() {
  for (let failures = 0; failures < MAX_FAILURES; await sleep(STATE_MS)) {
    await nextPaint();
    const latest = await get("state");
    failures = latest ? 0 : failures + 1;
    if (!latest) continue;
    state = latest;
    showStatus();
    showState();
  }
  gone = true;
  document.body.classList.add("gone");
  showStatus();
  for (const each of document.querySelectorAll("#tuning input, #save, #record, #pause")) each.disabled = true;
}

connectFileButtons(() => instrument.frame.frame);
instrument.run(() => !gone);
pollUntilEnd();
