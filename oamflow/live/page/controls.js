// The parameters that can change while the stream runs, and the record of those that have.

import { element, whole } from "./format.js";

const inputs = new Map();

async function submit(name, input, problem) {
  const body = JSON.stringify({ name, text: input.value.trim() || "null" });
  const answer = await fetch("set", { method: "POST", body })
    .then((reply) => reply.json())
    .catch(() => ({ error: "the run did not answer" }));
  problem.textContent = answer.error ?? "";
  input.setAttribute("aria-invalid", Boolean(answer.error));
}

function add(section, { name, about }) {
  const note = section.querySelector(".note");
  const input = element("input", "", { name, spellcheck: false, autocomplete: "off", placeholder: "unset" });
  const label = element("label");
  const problem = element("p", "", { className: "problem", role: "alert" });
  label.append(element("span", name), input);
  section.querySelector("#controls").append(label, problem);
  input.addEventListener("keydown", (event) => {
    if (event.key === "Enter") submit(name, input, problem);
  });
  input.addEventListener("focus", () => (note.textContent = about));
  input.addEventListener("blur", () => {
    input.value = input.dataset.current; // What was typed and not sent is not in force.
    input.removeAttribute("aria-invalid");
    problem.textContent = "";
  });
  inputs.set(name, input);
  return input;
}

export function showControls(section, { seconds, controls, changes }) {
  section.hidden = !(seconds && controls.length);
  if (section.hidden) return;
  for (const control of controls) {
    const input = inputs.get(control.name) ?? add(section, control);
    if (input !== document.activeElement) input.value = control.text;
    input.dataset.current = control.text;
  }
  const line = (each) => `frame ${whole(each.frame)}: ${each.block}.${each.parameter} = ${each.text}`;
  section.querySelector("#changes").replaceChildren(...changes.map((each) => element("li", line(each))).reverse());
}
