"""Track the gain g and the rotation θ from frame to frame. A symbol x on mode p arrives as y = g · x · exp(−2ipθ)."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel

_MISFIT_MARGIN = 25  # Variances of excess error on known symbols that overrule the last frame's estimate.
_DECISIONS = 128  # That one estimate rests on. With fewer modes, several frames are averaged.
_SEARCHED_MODES = 768  # The first so many fix the rotation well enough, and the search costs their square.
# A few pilots among many modes fit some wrong rotations to within 3% of their power. So up to this many are searched
# sooner, and on a finer grid.
_FEW_MODES = 64


class Carrier(NamedTuple):
    """The gain g and the rotation θ, in radians, of one frame."""

    gain: float
    angle: float
    variance: float  # Of the noise on one axis, as it is received.


class DecisionGrid(NamedTuple):
    """A `Constellation`'s arrays by axis, with the pilot modes inserted as axes of one level."""

    lowest_levels: Array
    steps: Array
    top_ranks: Array


@kernel
def track_carrier(
    values: Array, roles: Array, burst: Array, pilots: Array, modes: Array, grid: DecisionGrid, start: Carrier
) -> tuple[Array, Array, Carrier]:
    """Estimate the carrier of each of complex64 [frame, mode] values, beginning from `start`.

    A frame whose role is 0 or more is that frame of the `burst`. In others the `pilots` give a first estimate if
    they disagree with the last frame's, and decisions on all the modes refine it. `pilots` holds column indices.

    Returns the factors g · exp(−2ipθ) and the known or decided symbols, both [frame, mode], and the last carrier.
    """
    factors, symbols = np.empty_like(values), np.empty_like(values)
    gain, angle, variance = start
    share = min(1.0, len(modes) / _DECISIONS)
    reference, pilot_modes = grid.lowest_levels.view(np.complex64)[pilots], modes[pilots]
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
        variance = _squared_error(y, x, _factors(modes, gain, angle, factors[frame])) / (2 * len(y))
    return factors, symbols, Carrier(gain, angle, variance)


@kernel
def _factors(modes: Array, gain: float, angle: float, out: Array) -> Array:
    """Write g · exp(−2ipθ) for each mode into `out`."""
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
        rank = np.rint((axes[k] - grid.lowest_levels[k]) / grid.steps[k])
        axes[k] = grid.lowest_levels[k] + grid.steps[k] * (min(rank, grid.top_ranks[k]) if rank > 0 else 0)


@kernel
def _squared_error(y: Array, x: Array, factors: Array) -> float:
    total = 0.0
    for k in range(len(y)):
        error = y[k] - factors[k] * x[k]
        total += error.real**2 + error.imag**2
    return total


@kernel
def _refine(y: Array, x: Array, factors: Array, modes: Array, gain: float, angle: float) -> tuple[float, float]:
    """Take one least-squares step in gain and angle. They stay as they are if y does not correlate with x."""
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
    return gain, angle, _squared_error(y, x, _factors(modes, gain, angle, factors))


@kernel
def _acquire(y: Array, x: Array, modes: Array, gain: float, angle: float, variance: float) -> tuple[float, float]:
    """Estimate gain and angle from known symbols x.

    The last estimate is kept if it still fits. Otherwise it is refined, and failing that all rotations are searched.
    """
    tolerance, factors = (2 * len(y) + _MISFIT_MARGIN) * variance, np.empty_like(y)
    if _squared_error(y, x, _factors(modes, gain, angle, factors)) < tolerance:
        return gain, angle
    power = _squared_error(y, x, np.zeros_like(y))
    best = _fit(y, x, modes, gain, angle)
    if best[2] > max(tolerance, (0.01 if len(y) <= _FEW_MODES else 0.05) * power):
        matches = (y * (factors * x).conjugate())[:_SEARCHED_MODES]
        searched = _fit(y, x, modes, gain, angle + _search_rotation(matches, modes[:_SEARCHED_MODES]))
        best = searched if searched[2] < best[2] / 2 else best
    return (best[0], best[1]) if best[2] < power / 2 else (gain, angle)


@kernel
def _search_rotation(matches: Array, modes: Array) -> float:
    """The rotation that best aligns the phases of `matches`, within ±π/2: the light repeats every half turn."""
    sums = np.zeros((32 if len(modes) <= _FEW_MODES else 6) * modes.max())
    for k in range(len(modes)):
        term, step = complex(matches[k]), cmath.exp(2j * math.pi * modes[k] / len(sums))
        for i in range(len(sums)):
            sums[i] += term.real
            term *= step
    return float((sums.argmax() / len(sums) + 0.5) % 1 - 0.5) * math.pi
