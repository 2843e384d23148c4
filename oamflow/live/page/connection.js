// Requests to the run's server.

const ARRAY_TYPES = { uint8: Uint8Array, uint16: Uint16Array, float32: Float32Array };

// Decode a reply: one line of JSON, followed by the raw bytes of its arrays.
function decode(buffer) {
  const arraysStart = new Uint8Array(buffer).indexOf(10) + 1;
  return JSON.parse(new TextDecoder().decode(buffer.slice(0, arraysStart)), (_, value) => {
    if (!(value?.dtype && value.bytes)) return value;
    const bytes = buffer.slice(...value.bytes.map((at) => arraysStart + at));
    return Object.assign(new ARRAY_TYPES[value.dtype](bytes), { shape: value.shape });
  });
}

// Return the data at a route, or null if the server does not give it.
export const get = (route) =>
  fetch(route)
    .then((reply) => (reply.ok ? reply.arrayBuffer().then(decode) : null))
    .catch(() => null);

// Send a command, and return its answer. That has an `error` if the command failed.
export const post = (route, command) =>
  fetch(route, { method: "POST", body: JSON.stringify(command) })
    .then((reply) => reply.json())
    .catch(() => ({ error: "the run did not answer" }));

export const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

// This waits for as long as the tab is hidden.
export const nextPaint = () => new Promise((wake) => requestAnimationFrame(wake));
