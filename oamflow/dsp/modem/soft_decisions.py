"""Soft decisions: each bit's log-likelihood ratio, in noise that is learned from the symbols themselves."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import Constellation, split_axes
from oamflow.numerics.kernel import inline, kernel

_MEMORY_FRAMES = 256  # That the noise is averaged over.
_PRIOR_FRAMES = 16  # The weight of the starting estimate, which pools all the modes of the first frame.
_MIN_VARIANCE = 1e-8
_MAX_EXPONENT = 80.0


class SoftDecider:
    """Gives ln P(1)/P(0) for each bit, and tracks each mode's noise from frame to frame by expectation-maximisation."""

    def __init__(self, constellation: Constellation) -> None:
        self._grid = constellation.lowest_levels, constellation.steps, constellation.axis_bits, constellation.labels
        self._variances, self._frames = np.zeros(len(constellation.bits_per_mode)), 0

    def __call__(self, values: Array) -> Array:
        """Turn received [frame, mode] symbols into log-likelihood ratios, as float32 [frame, bit]."""
        axes = np.nan_to_num(split_axes(values), posinf=0, neginf=0)
        ratios = np.empty((len(axes), self._grid[2].sum()), np.float32)
        _log_ratios(axes, *self._grid, self._variances, self._frames, ratios)
        self._frames += len(axes)
        return ratios


@inline
def _level_likelihoods(value: float, low: float, step: float, variance: float, likelihoods: Array) -> float:
    """Fill in each level's likelihood relative to the nearest level's, and return the expected squared error."""
    nearest = value - low - step * min(max(np.rint((value - low) / step), 0), len(likelihoods) - 1)
    total = square = 0.0
    for rank in range(len(likelihoods)):
        error = (value - low - step * rank) ** 2
        likelihoods[rank] = math.exp(-min(max(error - nearest**2, 0.0) / (2 * variance), _MAX_EXPONENT))
        total, square = total + likelihoods[rank], square + likelihoods[rank] * error
    return square / total


@kernel
def _pooled_variance(axes: Array, lowest: Array, steps: Array, axis_bits: Array) -> float:
    variance, likelihoods = _MIN_VARIANCE, np.empty(2 ** axis_bits.max())
    for _ in range(16):
        total = 0.0
        for axis in np.flatnonzero(axis_bits):
            total += _level_likelihoods(
                axes[axis], lowest[axis], steps[axis], variance, likelihoods[: 2 ** axis_bits[axis]]
            )
        variance = max(total / np.count_nonzero(axis_bits), _MIN_VARIANCE)
    return variance


@kernel
def _log_ratios(
    axes: Array,
    lowest: Array,
    steps: Array,
    axis_bits: Array,
    labels: Array,
    variances: Array,
    frames_before: int,
    out: Array,
) -> None:
    scratch = np.empty(len(labels))
    if not frames_before:
        variances[:] = _pooled_variance(axes[0], lowest, steps, axis_bits)
    for frame in range(len(axes)):
        bit, share = 0, 1 / min(_PRIOR_FRAMES + frames_before + frame + 1, _MEMORY_FRAMES)
        for mode in range(len(variances)):
            square, used = 0.0, 0
            for axis in range(2 * mode, 2 * mode + 2):
                if not axis_bits[axis]:
                    continue
                likelihoods, used = scratch[: 2 ** axis_bits[axis]], used + 1
                square += _level_likelihoods(axes[frame, axis], lowest[axis], steps[axis], variances[mode], likelihoods)
                for place in range(axis_bits[axis] - 1, -1, -1):
                    ones = zeros = 0.0
                    for rank in range(len(likelihoods)):
                        if labels[rank] >> place & 1:
                            ones += likelihoods[rank]
                        else:
                            zeros += likelihoods[rank]
                    out[frame, bit] = math.log(ones / zeros)
                    bit += 1
            if used:
                variances[mode] = max(variances[mode] + share * (square / used - variances[mode]), _MIN_VARIANCE)
