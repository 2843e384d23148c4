// The buttons that save a frame and record, and the line that says what became of them.

import { post } from "./connection.js";
import { byId, formatInteger, plural } from "./format.js";

let recording = null; // The latest one's state, as the server last gave it.
let lastReport = "";

const fileName = (path) => path.split(/[\\/]/).at(-1);

function say(text, isProblem, path = "") {
  Object.assign(byId("files"), { textContent: text, title: path, className: isProblem ? "problem" : "" });
}

// `shownFrame()` gives the number of the frame that is on the screen.
export function connectFileButtons(shownFrame) {
  byId("save").addEventListener("click", async () => {
    const { path, error } = await post("save", { frame: shownFrame() });
    say(error ?? `Saved ${fileName(path)}`, error, path);
  });
  byId("record").addEventListener("click", async () => {
    const { error } = await post("record", { on: !recording || recording.done });
    if (error) say(error, true);
  });
}

function describeRecording({ path, frames, lost, done, error }) {
  const counts = `${plural(frames, "frame")}, ${formatInteger(lost)} lost`;
  if (error) return `${fileName(path)} ended after ${counts}: ${error}`;
  if (done && !frames) return "No frame came, so nothing was recorded";
  return `${done ? "Recorded" : "Recording"}: ${counts}, in ${fileName(path)}`;
}

export function showRecording(state) {
  recording = state.recording;
  const on = Boolean(recording) && !recording.done,
    button = byId("record");
  button.setAttribute("aria-pressed", on);
  button.textContent = on ? "Stop" : "Record";
  button.disabled = !on && Boolean(state.refusal);
  button.title = state.refusal ?? "Record every frame of the sensor, until this is pressed again";
  const report = recording ? describeRecording(recording) : "";
  if (report !== lastReport) say(report, recording.error, recording.path);
  lastReport = report;
}
