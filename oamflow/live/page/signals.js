// The panels of the profile, the mode spectrum, the symbols and the bit error ratio.
// Each exported `draw` function draws one panel and returns its caption.

import { formatClock, finiteMax, formatShort, formatInteger, frameName } from "./format.js";
import { COLOURS, Plot } from "./plot.js";

const DASH = [5, 4];
const BINS = 80;
const KEPT_SYMBOLS = 6000;
const KEPT_REDRAWS = 10;
const RECENT_SECONDS = 2;
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];

let recentPictures = []; // The last few previews of the symbols, which are plotted together.

function plotProfile(section, title, lows, highs, arc) {
  section.querySelector("h2").textContent = title;
  const degrees = (180 * arc) / Math.PI,
    top = finiteMax(highs, 1e-9),
    bottom = -finiteMax(
      lows.map((low) => -low),
      0,
    );
  const xAxis = {
    range: [0, degrees],
    title: "azimuth, degrees",
    ticks: [0, 1, 2, 3, 4].map((k) => (k * degrees) / 4),
  };
  const plot = new Plot(section, xAxis, { range: [1.05 * bottom, 1.05 * top] });
  const at = (k) => (k * degrees) / highs.length,
    columns = Math.floor(plot.right - plot.left);
  if (highs.length < columns)
    plot.line(
      [...highs].map((high, k) => [at(k), high]),
      COLOURS.data,
    );
  for (let column = 0; column < columns && highs.length >= columns; column++) {
    const [from, to] = [column, column + 1].map((edge) => Math.floor((edge * highs.length) / columns));
    const [low, high] = [Math.min(...lows.subarray(from, to + 1)), Math.max(...highs.subarray(from, to + 1))];
    plot.stem(((column + 0.5) * degrees) / columns, low, high, COLOURS.data);
  }
}

export function drawProfile(section, { block, frame, lows, highs, arc }) {
  plotProfile(section, "Restored profile", lows, highs, arc);
  return `into ${block}: frame ${formatInteger(frame)}, in counts`;
}

export function drawMeasuredProfile(section, readouts) {
  plotProfile(section, "Profile", readouts.profile, readouts.profile, 2 * Math.PI);
  return `${frameName(readouts)}: the light, over its mean`;
}

// Draw the counts that a block's `preview` gives in place of a ring's.
export function drawOwnCounts(section, { block, frame, counts }) {
  plotProfile(section, "A block's own picture", counts, counts, 2 * Math.PI);
  return `${block}: ${frameName({ frame })}`;
}

export function drawVisibilities(section, readouts) {
  const { visibilities } = readouts;
  const xAxis = { range: [0, visibilities.length + 1], title: "pair mode" };
  const plot = new Plot(section, xAxis, { range: [0, 1.1 * finiteMax(visibilities, 1e-3)] });
  visibilities.forEach((value, k) => plot.bar(k + 0.65, k + 1.35, value, COLOURS.data));
  return `${frameName(readouts)}: each pair's visibility`;
}

// Return an axis range that holds the levels and nearly all the amplitudes, so that outliers do not move it.
function amplitudeRange({ spectrum, levels }) {
  const high = Float32Array.from(spectrum, Math.abs).sort()[Math.floor(0.98 * (spectrum.length - 1))] || 1;
  if (!levels) return [0, 1.3 * high];
  const gap = levels[1] - levels[0];
  return [Math.min(0, levels[0] - gap / 2), Math.max(levels.at(-1) + gap / 2, 1.25 * high)];
}

// Return the decision thresholds, which lie halfway between neighbouring levels.
const thresholds = (levels) => (levels ?? []).slice(1).map((level, k) => (level + levels[k]) / 2);

export function drawSpectrum(section, picture) {
  const { block, frame, modes, spectrum, quadrature } = picture;
  const levels = quadrature ? null : picture.levels;
  const xAxis = { range: [modes[0] - 1, modes.at(-1) + 1], title: "pair mode" };
  const plot = new Plot(section, xAxis, { range: amplitudeRange({ spectrum, levels }) });
  spectrum.forEach((value, k) => {
    if (modes.length <= 256) plot.stem(modes[k], Math.min(0, value), Math.max(0, value), `${COLOURS.data}55`);
    plot.dot(modes[k], value, COLOURS.data, 3);
  });
  for (const threshold of thresholds(levels)) plot.horizontalLine(threshold, COLOURS.marker, DASH);
  return `${block}: frame ${formatInteger(frame)}${levels ? ", with its thresholds" : ""}`;
}

function drawHistogram(section, picture, values) {
  const [low, high] = amplitudeRange(picture),
    width = (high - low) / BINS,
    counts = new Uint32Array(BINS);
  for (const value of values) counts[Math.floor((value - low) / width)]++;
  const plot = new Plot(
    section,
    { range: [low, high], title: "amplitude" },
    { range: [0, 1.05 * finiteMax(counts, 6)] },
  );
  counts.forEach((count, bin) => plot.bar(low + bin * width, low + (bin + 0.9) * width, count, COLOURS.data));
  for (const threshold of thresholds(picture.levels)) plot.verticalLine(threshold, COLOURS.marker, DASH);
}

function drawConstellation(section, picture, values) {
  const limit = Math.max(1.5 * (picture.levels?.at(-1) ?? 0), 0.8 * amplitudeRange({ spectrum: picture.spectrum })[1]);
  const axis = { range: [-limit, limit], title: "A cos Δφ across, and A sin Δφ up" };
  const plot = new Plot(section, axis, axis);
  for (const threshold of thresholds(picture.levels)) plot.verticalLine(threshold, `${COLOURS.marker}99`, DASH);
  for (const threshold of thresholds(picture.across)) plot.horizontalLine(threshold, `${COLOURS.marker}99`, DASH);
  for (let i = 0; i < values.length; i += 2) plot.dot(values[i], values[i + 1], `${COLOURS.data}88`);
}

const valuesPerSymbol = (picture) => (picture.quadrature ? 2 : 1);

// Add a preview to the recent ones, and forget the oldest. `pause` is the seconds between redraws.
export function rememberSymbols(picture, pause) {
  if (picture.seconds !== recentPictures.at(-1)?.seconds) recentPictures.push(picture);
  const maxPictures = Math.ceil((valuesPerSymbol(picture) * KEPT_SYMBOLS) / picture.symbols.length);
  recentPictures = recentPictures
    .filter((each) => picture.seconds - each.seconds < KEPT_REDRAWS * pause)
    .slice(-maxPictures);
}

export function drawSymbols(section, picture) {
  const values = recentPictures.flatMap((each) => [...each.symbols]);
  section.querySelector("h2").textContent = picture.quadrature ? "Constellation" : "Levels";
  (picture.quadrature ? drawConstellation : drawHistogram)(section, picture, values);
  return `${picture.block}: ${formatInteger(values.length / valuesPerSymbol(picture))} recent symbols`;
}

// Convert a history of [seconds, total bits, total errors] to the error ratio in each interval.
// An interval with no errors gets the height that one error would have.
function errorRatios(history) {
  return history.flatMap(([seconds, bits, errors], k) => {
    const [, bitsBefore, errorsBefore] = history[k - 1] ?? [0, 0, 0];
    const [count, wrong] = [bits - bitsBefore, errors - errorsBefore];
    return count ? [{ seconds, wrong, height: Math.log10(Math.max(wrong, 1) / count) }] : [];
  });
}

export function drawErrors(section, { seconds, errors, changes, ended }) {
  const curves = Object.entries(errors).map(([name, history]) => [name, errorRatios(history)]);
  const lowest = Math.floor(Math.min(-3, ...curves.flatMap(([, points]) => points.map((point) => point.height))));
  const end = Math.max(seconds, 10),
    step = TIME_STEPS.find((each) => 5 * each >= end) ?? 3600 * Math.ceil(end / 14400);
  const ticks = (count, size) => Array.from({ length: Math.floor(count) + 1 }, (_, k) => k * size);
  const plot = new Plot(
    section,
    { range: [0, end], title: "time", ticks: ticks(end / step, step), format: formatClock },
    { range: [lowest, 0], ticks: ticks(-lowest, -1), format: (power) => (power ? `1e${power}` : "1") },
  );
  for (const change of changes) plot.verticalLine(change.seconds, COLOURS.marker, DASH);
  curves.forEach(([name, points], k) => {
    const colour = [COLOURS.data, ...COLOURS.otherData][k % 3];
    plot.line(
      points.map((point) => [point.seconds, point.height]),
      `${colour}55`,
    );
    for (const point of points) plot.dot(point.seconds, point.height, point.wrong ? colour : `${COLOURS.dim}88`, 3);
    plot.ctx.fillStyle = colour;
    if (curves.length > 1) plot.ctx.fillText(name, plot.right - 4, plot.top + 8 + 14 * k);
  });
  [plot.ctx.fillStyle, plot.ctx.textAlign] = [COLOURS.dim, "left"];
  if (curves.some(([, points]) => points.some((point) => !point.wrong)))
    plot.ctx.fillText("grey points: no errors", plot.left + 6, plot.top + 8);
  return Object.entries(errors)
    .map(([name, history]) => `${name}: ${describeErrors(history, ended)}`)
    .join(". ");
}

// Word a history's totals, and those of its last stretch. Each count is given with the time that it covers.
function describeErrors(history, ended) {
  const [seconds, bits, errors] = history.at(-1);
  if (!bits) return "no bits yet";
  const counts = (wrong, all) => `${formatShort(wrong)} of ${formatShort(all)} bits wrong`;
  const whole = `whole run, ${counts(errors, bits)}`;
  const before = history.findLast((point) => seconds - point[0] >= RECENT_SECONDS);
  if (ended || !before) return whole;
  return `last ${Math.round(seconds - before[0])} s, ${counts(errors - before[2], bits - before[1])}; ${whole}`;
}
