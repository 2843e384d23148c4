"""Soft decisions: each bit's log-likelihood ratio, in noise that is learned from the symbols themselves."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import Constellation, split_axes
from oamflow.numerics.kernel import inline, kernel

_MEMORY = 256  # Frames.
_PRIOR = 16  # The frames that the first one's estimate, from all the modes together, counts for.
_LEAST = 1e-8  # A variance.
_SUREST = 80.0


class SoftDecider:
    """Gives ln P(1)/P(0). Each mode's noise is followed by expectation and maximisation, frame by frame."""

    def __init__(self, constellation: Constellation) -> None:
        self._grid = constellation.lowest_levels, constellation.steps, constellation.axis_bits, constellation.labels
        self._variances, self._frames = np.zeros(len(constellation.bits_per_mode)), 0

    def __call__(self, values: Array) -> Array:
        """[frame, mode] to [frame, bit]."""
        axes = np.nan_to_num(split_axes(values), posinf=0, neginf=0)
        ratios = np.empty((len(axes), self._grid[2].sum()), np.float32)
        _decide(axes, *self._grid, self._variances, self._frames, ratios)
        self._frames += len(axes)
        return ratios


@inline
def _weigh(value: float, low: float, step: float, variance: float, beliefs: Array) -> float:
    """Fill in each level's likelihood over the nearest one's, and give the expected square of the error."""
    nearest = value - low - step * min(max(np.rint((value - low) / step), 0), len(beliefs) - 1)
    total = square = 0.0
    for rank in range(len(beliefs)):
        error = (value - low - step * rank) ** 2
        beliefs[rank] = math.exp(-min(max(error - nearest**2, 0.0) / (2 * variance), _SUREST))
        total, square = total + beliefs[rank], square + beliefs[rank] * error
    return square / total


@kernel
def _pooled(axes: Array, lows: Array, steps: Array, depths: Array) -> float:
    variance, beliefs = _LEAST, np.empty(2 ** depths.max())
    for _ in range(16):
        total = 0.0
        for axis in np.flatnonzero(depths):
            total += _weigh(axes[axis], lows[axis], steps[axis], variance, beliefs[: 2 ** depths[axis]])
        variance = max(total / np.count_nonzero(depths), _LEAST)
    return variance


@kernel
def _decide(
    axes: Array, lows: Array, steps: Array, depths: Array, labels: Array, variances: Array, seen: int, out: Array
) -> None:
    room = np.empty(len(labels))
    if not seen:
        variances[:] = _pooled(axes[0], lows, steps, depths)
    for frame in range(len(axes)):
        bit, share = 0, 1 / min(_PRIOR + seen + frame + 1, _MEMORY)
        for mode in range(len(variances)):
            square, used = 0.0, 0
            for axis in range(2 * mode, 2 * mode + 2):
                if not depths[axis]:
                    continue
                beliefs, used = room[: 2 ** depths[axis]], used + 1
                square += _weigh(axes[frame, axis], lows[axis], steps[axis], variances[mode], beliefs)
                for place in range(depths[axis] - 1, -1, -1):
                    ones = zeros = 0.0
                    for rank in range(len(beliefs)):
                        if labels[rank] >> place & 1:
                            ones += beliefs[rank]
                        else:
                            zeros += beliefs[rank]
                    out[frame, bit] = math.log(ones / zeros)
                    bit += 1
            if used:
                variances[mode] = max(variances[mode] + share * (square / used - variances[mode]), _LEAST)
