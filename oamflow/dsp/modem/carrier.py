"""Follow the gain g and the rotation θ from frame to frame: a symbol x arrives as g · x · exp(−2ipθ)."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel

_DOUBT = 25  # How many variances of misfit on the known symbols overrule the last frame's estimate.
_ENOUGH = 128  # Decisions for an estimate. Fewer modes are averaged over several frames.


class Carrier(NamedTuple):
    gain: float
    angle: float
    variance: float  # Of the noise on one axis, as it is received.


class DecisionGrid(NamedTuple):
    """A `Constellation`'s axes, with the pilots among them as axes of one level."""

    lows: Array
    steps: Array
    tops: Array


@kernel
def track_carrier(
    values: Array, roles: Array, burst: Array, pilots: Array, modes: Array, grid: DecisionGrid, start: Carrier
) -> tuple[Array, Array, Carrier]:
    """Each frame's g · exp(−2ipθ) and its symbols, and the carrier after the last.

    A frame whose role is 0 or more is that frame of the `burst`. In others the `pilots` give a first estimate if
    they disagree with the last frame's, and decisions on all the modes refine it.
    """
    factors, symbols = np.empty_like(values), np.empty_like(values)
    gain, angle, variance = start
    share = min(1.0, len(modes) / _ENOUGH)
    reference, pilot_modes = grid.lows.view(np.complex64)[pilots], modes[pilots]
    for frame in range(len(values)):
        y, x = values[frame], symbols[frame]
        if roles[frame] >= 0:
            x[:] = burst[roles[frame]]
            gain, angle = _acquire(y, x, modes, gain, angle, 0.0)
        else:
            if len(pilots):
                gain, angle = _acquire(y[pilots], reference, pilot_modes, gain, angle, variance)
            before = gain, angle
            for _ in range(3):
                _decide(y, _factors(modes, gain, angle, factors[frame]), grid, x)
                gain, angle = _refine(y, x, factors[frame], modes, gain, angle)
                gain, angle = before[0] + share * (gain - before[0]), before[1] + share * (angle - before[1])
        variance = _misfit(y, x, _factors(modes, gain, angle, factors[frame])) / (2 * len(y))
    return factors, symbols, Carrier(gain, angle, variance)


@kernel
def _factors(modes: Array, gain: float, angle: float, out: Array) -> Array:
    step, factor = cmath.exp(-2j * angle), 0j
    for k in range(len(modes)):
        factor = factor * step if k and modes[k] == modes[k - 1] + 1 else cmath.rect(gain, -2 * modes[k] * angle)
        out[k] = factor
    return out


@kernel
def _decide(y: Array, factors: Array, grid: DecisionGrid, out: Array) -> None:
    for k in range(len(y)):
        out[k] = y[k] * factors[k].conjugate() * np.float32(1 / (factors[k].real ** 2 + factors[k].imag ** 2))
    axes = out.view(np.float32)
    for k in range(len(axes)):
        rank = np.rint((axes[k] - grid.lows[k]) / grid.steps[k])
        axes[k] = grid.lows[k] + grid.steps[k] * (min(rank, grid.tops[k]) if rank > 0 else 0)


@kernel
def _misfit(y: Array, x: Array, factors: Array) -> float:
    total = 0.0
    for k in range(len(y)):
        error = y[k] - factors[k] * x[k]
        total += error.real**2 + error.imag**2
    return total


@kernel
def _refine(y: Array, x: Array, factors: Array, modes: Array, gain: float, angle: float) -> tuple[float, float]:
    """One step of least squares. Where the symbols say nothing, it stays."""
    along = across = power = moment = 0.0
    for k in range(len(y)):
        match, square = y[k] * (factors[k] * x[k]).conjugate(), x[k].real ** 2 + x[k].imag ** 2
        along, across = along + match.real, across + modes[k] * match.imag
        power, moment = power + square, moment + modes[k] ** 2 * square
    if not along > 1e-30:
        return gain, angle
    return along / (gain * power), angle - across * power / (2 * along * moment)


@kernel
def _fit(y: Array, x: Array, modes: Array, gain: float, angle: float) -> tuple[float, float, float]:
    factors = np.empty_like(y)
    for _ in range(3):
        gain, angle = _refine(y, x, _factors(modes, gain, angle, factors), modes, gain, angle)
    return gain, angle, _misfit(y, x, _factors(modes, gain, angle, factors))


@kernel
def _acquire(y: Array, x: Array, modes: Array, gain: float, angle: float, variance: float) -> tuple[float, float]:
    """From known symbols: the last estimate if it will do, else the nearest fit, else the best of all rotations."""
    enough, turned = (2 * len(y) + _DOUBT) * variance, np.empty_like(y)
    if _misfit(y, x, _factors(modes, gain, angle, turned)) < enough:
        return gain, angle
    power = _misfit(y, x, np.zeros_like(y))
    best = _fit(y, x, modes, gain, angle)
    if best[2] > max(enough, 0.05 * power):
        anywhere = _fit(y, x, modes, gain, angle + _search(y * (turned * x).conjugate(), modes))
        best = anywhere if anywhere[2] < best[2] / 2 else best
    return (best[0], best[1]) if best[2] < power / 2 else (gain, angle)


@kernel
def _search(matches: Array, modes: Array) -> float:
    """The rotation that brings them most nearly into line. The light is the same after half a turn."""
    sums = np.zeros(6 * modes[-1])
    for k in range(len(modes)):
        term, step = complex(matches[k]), cmath.exp(2j * math.pi * modes[k] / len(sums))
        for i in range(len(sums)):
            sums[i] += term.real
            term *= step
    return float((sums.argmax() / len(sums) + 0.5) % 1 - 0.5) * math.pi
