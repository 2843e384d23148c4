// The profile, the spectrum, the symbols and the errors. Each gives its panel's caption.

import { clock, largest, short, whole } from "./format.js";
import { COLOURS, Plot } from "./plot.js";

const DASH = [5, 4];
const BINS = 80;
const KEPT_SYMBOLS = 6000;
const KEPT_REDRAWS = 10;
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];

let recent = []; // The last few pictures of the symbols.

export function drawProfile(section, { block, frame, lows, highs, arc }) {
  const degrees = (180 * arc) / Math.PI, top = largest(highs, 1e-9), bottom = -largest(lows.map((low) => -low), 0);
  const across = { range: [0, degrees], title: "azimuth, degrees", ticks: [0, 1, 2, 3, 4].map((k) => (k * degrees) / 4) };
  const plot = new Plot(section, across, { range: [1.05 * bottom, 1.05 * top] });
  const at = (k) => (k * degrees) / highs.length, columns = Math.floor(plot.right - plot.left);
  if (highs.length < columns) plot.line([...highs].map((high, k) => [at(k), high]), COLOURS.cool);
  for (let column = 0; column < columns && highs.length >= columns; column++) {
    const [from, to] = [column, column + 1].map((edge) => Math.floor((edge * highs.length) / columns));
    const [low, high] = [Math.min(...lows.subarray(from, to + 1)), Math.max(...highs.subarray(from, to + 1))];
    plot.stem(((column + 0.5) * degrees) / columns, low, high, COLOURS.cool);
  }
  return `into ${block}: frame ${whole(frame)}, in counts`;
}

// The range that holds the levels and nearly all the values, so that it does not jump at every outlier.
function amplitudeRange({ spectrum, levels }) {
  const most = Float32Array.from(spectrum, Math.abs).sort()[Math.floor(0.98 * (spectrum.length - 1))] || 1;
  if (!levels) return [0, 1.3 * most];
  const gap = levels[1] - levels[0];
  return [Math.min(0, levels[0] - gap / 2), Math.max(levels.at(-1) + gap / 2, 1.25 * most)];
}

const between = (levels) => (levels ?? []).slice(1).map((level, k) => (level + levels[k]) / 2);

export function drawSpectrum(section, picture) {
  const { block, frame, modes, spectrum, quadrature } = picture;
  const levels = quadrature ? null : picture.levels;
  const across = { range: [modes[0] - 1, modes.at(-1) + 1], title: "pair mode" };
  const plot = new Plot(section, across, { range: amplitudeRange({ spectrum, levels }) });
  spectrum.forEach((value, k) => {
    if (modes.length <= 256) plot.stem(modes[k], Math.min(0, value), Math.max(0, value), `${COLOURS.cool}55`);
    plot.dot(modes[k], value, COLOURS.cool, 3);
  });
  for (const threshold of between(levels)) plot.level(threshold, COLOURS.warm, DASH);
  return `${block}: frame ${whole(frame)}${levels ? ", with its thresholds" : ""}`;
}

function drawHistogram(section, picture, values) {
  const [low, high] = amplitudeRange(picture), width = (high - low) / BINS, counts = new Uint32Array(BINS);
  for (const value of values) counts[Math.floor((value - low) / width)]++;
  const plot = new Plot(section, { range: [low, high], title: "amplitude" }, { range: [0, 1.05 * largest(counts, 6)] });
  counts.forEach((count, bin) => plot.bar(low + bin * width, low + (bin + 0.9) * width, count, COLOURS.cool));
  for (const threshold of between(picture.levels)) plot.upright(threshold, COLOURS.warm, DASH);
}

function drawConstellation(section, picture, values) {
  const reach = Math.max(1.5 * (picture.levels?.at(-1) ?? 0), 0.8 * amplitudeRange({ spectrum: picture.spectrum })[1]);
  const axis = { range: [-reach, reach], title: "A cos Δφ across, and A sin Δφ up" };
  const plot = new Plot(section, axis, axis);
  for (const threshold of between(picture.levels)) plot.upright(threshold, `${COLOURS.warm}99`, DASH);
  for (const threshold of between(picture.across)) plot.level(threshold, `${COLOURS.warm}99`, DASH);
  for (let i = 0; i < values.length; i += 2) plot.dot(values[i], values[i + 1], `${COLOURS.cool}88`);
}

const axesOf = (picture) => (picture.quadrature ? 2 : 1);

export function keepSymbols(picture, pause) {
  if (picture.seconds !== recent.at(-1)?.seconds) recent.push(picture);
  const room = Math.ceil((axesOf(picture) * KEPT_SYMBOLS) / picture.symbols.length);
  recent = recent.filter((each) => picture.seconds - each.seconds < KEPT_REDRAWS * pause).slice(-room);
}

export function drawSymbols(section, picture) {
  const values = recent.flatMap((each) => [...each.symbols]);
  section.querySelector("h2").textContent = picture.quadrature ? "Constellation" : "Levels";
  (picture.quadrature ? drawConstellation : drawHistogram)(section, picture, values);
  return `${picture.block}: ${whole(values.length / axesOf(picture))} recent symbols`;
}

// Each point is the ratio since the one before. One with no errors is drawn faint, at one error's worth.
function ratios(history) {
  return history.slice(1).flatMap(([seconds, bits, errors], k) => {
    const [count, wrong] = [bits - history[k][1], errors - history[k][2]];
    return count ? [{ seconds, wrong, ratio: wrong / count, height: Math.log10(Math.max(wrong, 1) / count) }] : [];
  });
}

export function drawErrors(section, { seconds, errors, changes }) {
  const curves = Object.entries(errors).map(([name, history]) => [name, ratios(history)]);
  const lowest = Math.floor(Math.min(-3, ...curves.flatMap(([, points]) => points.map((point) => point.height))));
  const end = Math.max(seconds, 10), step = TIME_STEPS.find((each) => 5 * each >= end) ?? 3600 * Math.ceil(end / 14400);
  const ticks = (count, size) => Array.from({ length: Math.floor(count) + 1 }, (_, k) => k * size);
  const plot = new Plot(
    section,
    { range: [0, end], title: "time", ticks: ticks(end / step, step), format: clock },
    { range: [lowest, 0], ticks: ticks(-lowest, -1), format: (power) => (power ? `1e${power}` : "1") },
  );
  for (const change of changes) plot.upright(change.seconds, COLOURS.warm, DASH);
  curves.forEach(([name, points], k) => {
    const colour = [COLOURS.cool, ...COLOURS.more][k % 3];
    plot.line(points.map((point) => [point.seconds, point.height]), `${colour}55`);
    for (const point of points) plot.dot(point.seconds, point.height, point.wrong ? colour : `${COLOURS.dim}88`, 3);
    plot.pen.fillStyle = colour;
    if (curves.length > 1) plot.pen.fillText(name, plot.right - 4, plot.top + 8 + 14 * k);
  });
  const now = (point) => (!point ? "no bits yet" : point.wrong ? point.ratio.toExponential(1) : "no errors");
  const overall = ([, bits, wrong]) => `${short(wrong)} in ${short(bits)} bits so far`;
  return curves.map(([name, points]) => `${name}: ${now(points.at(-1))}; ${overall(errors[name].at(-1))}`).join(". ");
}
