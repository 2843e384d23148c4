// Numbers as words, and words as elements.

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

export const whole = (value) => Math.round(value).toLocaleString("en");

export function short(value) {
  const [size, suffix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => Math.abs(value) >= size) ?? [1, ""];
  return Number((value / size).toPrecision(3)) + suffix;
}

export function clock(seconds) {
  const text = new Date(1000 * seconds).toISOString().slice(14, 19);
  return seconds < 3600 ? text.replace(/^0/, "") : `${Math.floor(seconds / 3600)}:${text}`;
}

export const largest = (values, least = -Infinity) => values.reduce((a, b) => (b > a && b < Infinity ? b : a), least);
