// Helpers that format numbers and create elements.

// Create an element. Its text is never parsed as HTML.
export function createElement(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

export const byId = (id) => document.getElementById(id);

export const formatInteger = (value) => Math.round(value).toLocaleString("en");

export const plural = (count, noun) => `${formatInteger(count)} ${noun}${count === 1 ? "" : "s"}`;

// Name a frame by its `position` in the recording that is being played, or else by its number in the stream.
export const frameName = ({ frame, position }) => `frame ${formatInteger(position ?? frame)}`;

// Format a sensor's count: a whole number in full, and another to so many significant digits.
export function formatCount(value, digits = 4) {
  if (value === null) return "not a number";
  return `${Number.isInteger(value) && Math.abs(value) < 1e10 ? value : Number(value.toPrecision(digits))}`;
}

// Format a number to three significant digits, with a suffix of k, M or G.
export function formatShort(value) {
  const [size, suffix] = [
    [1e9, "G"],
    [1e6, "M"],
    [1e3, "k"],
  ].find(([size]) => Math.abs(value) >= size) ?? [1, ""];
  return Number((value / size).toPrecision(3)) + suffix;
}

// Format seconds as m:ss, or as h:mm:ss from an hour on.
export function formatClock(seconds) {
  const text = new Date(1000 * seconds).toISOString().slice(14, 19);
  return seconds < 3600 ? text.replace(/^0/, "") : `${Math.floor(seconds / 3600)}:${text}`;
}

// Return the largest finite value, or `minimum` if that is larger.
export const finiteMax = (values, minimum = -Infinity) =>
  values.reduce((a, b) => (b > a && b < Infinity ? b : a), minimum);
