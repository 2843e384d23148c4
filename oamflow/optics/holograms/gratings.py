"""Gratings whose first order has a given field, a · exp(iθ) with a up to 1, on a phase-only or a binary panel.

A panel's pixels fold a grating's high orders back, and some land in the iris. The pairs' offset is far larger than one
mode, so even a little of that light spoils the modes. Both gratings here are chosen to leave very little.
"""

import cmath
import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.optics.holograms.panel import IRIS_RATIO, ModulatorPanel

f32 = np.float32
PHASE_STEPS = 2**14  # Entries in a table from phase to grey level.
MIRROR_ON = 255  # The grey level of a micromirror that sends its light on.
_BLAZE = 0.25  # The second harmonic in a phase grating's profile.
_FULL_AMPLITUDE = 0.68  # In a phase grating's first order, at a = 1. That is 98% of what the profile can reach.
_MAGNITUDE_STEPS = 2**12
_CHUNK = 1024
# The pixels, as (rows up, columns left), whose rounding errors a micromirror makes up for.
_NEIGHBOURS = np.array([(up, left) for up in range(3) for left in range(-2, 3) if up or left > 0])
_REGULARISATION = 0.005  # Less would cancel more of the error, with weights so large that the rounding overloads.


class PhaseGrating:
    """The phase delay π + d · (sin θ − ¼ sin 2θ), with the depth d that gives the first order the magnitude a.

    That is a sawtooth with its step rounded off, which keeps half of the light and a hundredth of the folded orders.
    `levels` [PHASE_STEPS] is the grey level for each delay from 0 to 2π, and `pixels` holds the lit ones' flat indices.
    """

    def __init__(self, levels: Array, pixels: Array) -> None:
        self._levels, self._pixels = levels, pixels
        theta, depths = np.linspace(0, math.tau, 64, endpoint=False), np.linspace(0, 2.5, 2501)
        amplitudes = np.cos(np.outer(depths, np.sin(theta) - _BLAZE * np.sin(2 * theta)) - theta).mean(axis=1)
        rising, wanted = slice(amplitudes.argmax()), np.linspace(0, _FULL_AMPLITUDE, _MAGNITUDE_STEPS + 1)
        self._depths = (np.interp(wanted, amplitudes[rising], depths[rising]) * PHASE_STEPS / math.tau).astype(f32)

    def __call__(self, field: Array, out: Array) -> None:
        """Write the grey levels for `field` [lit pixel] into `out` [y, x]."""
        out.fill(self._levels[PHASE_STEPS // 2])
        _write_phases(field.view(f32), self._pixels, self._depths, self._levels, out.reshape(-1))


class BinaryGrating:
    """Mirrors that are on with the density b + ½ a cos θ, so that the first order has a quarter of the amplitude a.

    Each mirror's rounding error is passed to the next ones, with weights that cancel it within the iris. `limits`
    holds the greatest a of each of the `pixels`. The bias b is ½ at the ring's middle, and falls more slowly than that.
    """

    def __init__(self, panel: ModulatorPanel, pixels: Array, limits: Array) -> None:
        self._pixels, self._biases = pixels, (limits**0.25 / 2).astype(f32)
        self._behind = (_NEIGHBOURS @ [panel.shape[1], 1]).astype(np.uint32)
        self._errors = np.zeros(math.prod(panel.shape) + int(self._behind.max()), f32)
        axis = np.linspace(-1, 1, 41)
        disc = (square := axis + 1j * axis[:, None])[np.abs(square) < 1]
        iris = cmath.rect(1 / panel.period, panel.angle) + disc * IRIS_RATIO / panel.period
        waves = np.exp(-2j * np.pi * np.stack([iris.imag, iris.real], axis=1) @ _NEIGHBOURS.T)
        gram = (waves.conj().T @ waves).real / len(waves) + _REGULARISATION * np.eye(len(_NEIGHBOURS))
        self._weights = np.linalg.solve(gram, waves.real.mean(axis=0)).astype(f32)

    def __call__(self, field: Array, out: Array) -> None:
        """Write 0 or `MIRROR_ON` for `field` [lit pixel] into `out` [y, x]."""
        out.fill(0)
        _diffuse(field, self._pixels, self._biases, self._behind, self._weights, self._errors, out.reshape(-1))


@kernel
def _write_phases(field: Array, pixels: Array, depths: Array, levels: Array, out: Array) -> None:
    """`field` has each pixel's real and imaginary part in turn, and `depths` is in entries of `levels`."""
    magnitudes, profile = np.empty(_CHUNK, np.int32), np.empty(_CHUNK, f32)
    for start in range(0, len(pixels), _CHUNK):
        places, parts = pixels[start : start + _CHUNK], field[2 * start :]
        for i in range(len(places)):  # This loop has no table, so that it vectorises.
            u, v = parts[2 * i], parts[2 * i + 1]
            magnitude = np.sqrt(u * u + v * v + f32(1e-24))
            inverse = f32(1) / magnitude
            profile[i] = v * inverse * (f32(1) - f32(2 * _BLAZE) * u * inverse) if magnitude < f32(1e9) else f32(0)
            magnitudes[i] = np.int32((magnitude if magnitude < f32(1) else f32(1)) * f32(_MAGNITUDE_STEPS) + f32(0.5))
        for i in range(len(places)):
            out[places[i]] = levels[np.uint32(depths[np.uint32(magnitudes[i])] * profile[i] + f32(PHASE_STEPS / 2))]


@kernel
def _diffuse(
    field: Array, pixels: Array, biases: Array, behind: Array, weights: Array, errors: Array, out: Array
) -> None:
    """`behind` is each neighbour's distance in the flat `out`. Only errors that this call has written are read."""
    lead, last, before_last = np.uint64(len(errors) - len(out)), f32(0), f32(0)
    for i in range(len(pixels)):
        at, wanted = lead + pixels[i], biases[i] + f32(0.5) * field[i].real
        if i and pixels[i] != pixels[i - 1] + 1:
            last = before_last = f32(0)
        for k in range(2, len(_NEIGHBOURS)):
            wanted += weights[k] * errors[at - behind[k]]
        wanted += weights[1] * before_last + weights[0] * last  # These two would wait too long for the memory.
        state = f32(wanted > f32(0.5))
        before_last, last = last, min(max(wanted - state, f32(-1)), f32(1))
        errors[at], out[pixels[i]] = last, MIRROR_ON * np.int32(state)
