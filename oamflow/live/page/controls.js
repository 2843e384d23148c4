// The Parameters panel: an input for each live parameter, and the list of changes so far.

import { createElement, formatInteger } from "./format.js";

const inputs = new Map();

async function submitChange(name, input, problem) {
  const body = JSON.stringify({ name, text: input.value.trim() || "null" });
  const result = await fetch("set", { method: "POST", body })
    .then((reply) => reply.json())
    .catch(() => ({ error: "the run did not answer" }));
  problem.textContent = result.error ?? "";
  input.setAttribute("aria-invalid", Boolean(result.error));
}

function addControl(section, { name, about }) {
  const note = section.querySelector(".note");
  const input = createElement("input", "", { name, spellcheck: false, autocomplete: "off", placeholder: "unset" });
  const label = createElement("label");
  const problem = createElement("p", "", { className: "problem", role: "alert" });
  label.append(createElement("span", name), input);
  section.querySelector("#controls").append(label, problem);
  input.addEventListener("keydown", (event) => {
    if (event.key === "Enter") submitChange(name, input, problem);
  });
  input.addEventListener("focus", () => (note.textContent = about));
  input.addEventListener("blur", () => {
    input.value = input.dataset.current; // Discard any text that was typed but not sent.
    input.removeAttribute("aria-invalid");
    problem.textContent = "";
  });
  inputs.set(name, input);
  return input;
}

// Update the panel from the run's state, without disturbing the input that has the focus.
export function showControls(section, { seconds, controls, changes }) {
  section.hidden = !(seconds && controls.length);
  if (section.hidden) return;
  for (const control of controls) {
    const input = inputs.get(control.name) ?? addControl(section, control);
    if (input !== document.activeElement) input.value = control.text;
    input.dataset.current = control.text;
  }
  const line = (change) => `frame ${formatInteger(change.frame)}: ${change.block}.${change.parameter} = ${change.text}`;
  section
    .querySelector("#changes")
    .replaceChildren(...changes.map((change) => createElement("li", line(change))).reverse());
}
