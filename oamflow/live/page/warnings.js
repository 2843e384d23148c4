// The warnings that hold now, and the log of all so far.

import { byId, createElement, formatClock } from "./format.js";

// Replace a list's items only if their text has changed, so that it can be selected and copied.
export function setItems(list, items) {
  if (items.map((item) => item.textContent).join("") !== list.textContent) list.replaceChildren(...items);
}

function logItem({ text, present, first, last, times }) {
  const [from, to] = [first, last].map(formatClock);
  const span = present ? `${from} to now` : from === to ? from : `${from} to ${to}`;
  const item = createElement("li", "", { className: present ? "present" : "" });
  item.append(createElement("time", times > 1 ? `${span}, ${times} times` : span), ` ${text}`);
  return item;
}

export function showWarnings({ log }) {
  const present = log.filter((entry) => entry.present);
  setItems(
    byId("warnings"),
    present.map((entry) => createElement("li", entry.text)),
  );
  setItems(byId("log"), log.map(logItem));
}
