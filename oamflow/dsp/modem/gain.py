"""Find the gain between known levels and measured amplitudes, from the amplitudes alone."""

import math

import numpy as np

from oamflow.core.stream import Array, freeze
from oamflow.numerics.kernel import inline, kernel

f32 = np.float32
_BINS = 512
_CHUNK = 4096  # So many values are summed in float32.
_PASSES = 4
# In steps between levels. The standard deviation of the noise: clean whatever came before, and too high to follow.
_CLEAN, _BLURRED = 0.1, 0.26
# How far the top level may move in a pass that has converged, and in a window that needs no search.
_STILL, _DRIFT = 0.02, 0.25


class GainTracker:
    """The gain of one window of amplitudes after another, for these evenly spaced `levels`.

    Each window is first fitted from the gain before, which takes a pass or two over it. Where that does not fit as
    well as the window before did, or leaves room for another gain, `find_gain` searches that same window.
    """

    def __init__(self, levels: Array) -> None:
        self.gain = 1.0
        #: Whether the first window's data fixed its gain.
        self.settled = True
        self._levels, self._begun = levels, False
        self._variance = 0.0  # Of the last window about its levels, in steps squared.

    def __call__(self, values: Array, frames: int) -> Array:
        """Float32 [frame, mode], in whole windows of so many `frames`, to each window's gain."""
        windows = freeze(np.ascontiguousarray(values).reshape(-1, frames * values.shape[1]))
        gains, done = np.empty(len(windows)), 0
        while done < len(windows):
            if self._begun:
                done, self.gain, self._variance = _follow(windows, done, self._levels, self.gain, self._variance, gains)
            if done < len(windows):
                self.gain, settled = find_gain(windows[done], self._levels, self.gain)
                self.settled, self._begun = self.settled and (settled or self._begun), True
                self._variance = _fit_nearest(windows, done, self._levels, self.gain)[1]
                gains[done], done = self.gain, done + 1
        return gains


@kernel
def _follow(
    windows: Array, start: int, levels: Array, gain: float, variance: float, gains: Array
) -> tuple[int, float, float]:
    """Fill in `gains` from `start` on. Give the first window that needs a search, and the last gain and variance."""
    top = levels[-1] / (levels[1] - levels[0])
    for window in range(start, len(windows)):
        fitted, scatter, ends, converged = gain, 0.0, 0.0, False
        for _ in range(_PASSES):
            before = fitted
            fitted, scatter, ends = _fit_nearest(windows, window, levels, before)
            converged = abs(fitted / before - 1) * top < _STILL
            if converged:
                break
        fits = scatter < min(max(1.5 * variance, _CLEAN**2), _BLURRED**2)
        # Without both the lowest and the highest level, the values may be other levels at another gain.
        if not (converged and fits and abs(fitted / gain - 1) * top < _DRIFT and ends > 0.25 / len(levels)):
            return window, gain, variance
        gains[window] = gain = fitted
        variance = scatter
    return len(windows), gain, variance


@kernel
def _fit_nearest(windows: Array, window: int, levels: Array, gain: float) -> tuple[float, float, float]:
    """Take each value of a window for its nearest level at this gain, and fit the gain anew by least squares.

    Also gives the variance that is left, in steps squared, and the lesser share of the lowest and the highest level.
    """
    step = levels[1] - levels[0]
    scale, lowest, last = f32(1 / (gain * step)), f32(levels[0] / step), f32(len(levels) - 1)
    errors = cross = power = 0.0
    at_bottom = at_top = 0.0
    for start in range(0, windows.shape[1], _CHUNK):
        some_errors = some_cross = some_power = some_bottom = some_top = f32(0)
        for i in range(np.uint64(start), np.uint64(min(start + _CHUNK, windows.shape[1]))):
            value = windows[window, i] * scale - lowest
            rank = np.rint(value)
            rank = rank if rank > f32(0) else f32(0)
            rank = rank if rank < last else last
            error, level = value - rank, rank + lowest
            some_errors += error * error
            some_cross += error * level
            some_power += level * level
            some_bottom += f32(rank == f32(0))
            some_top += f32(rank == last)
        errors, cross, power = errors + float(some_errors), cross + float(some_cross), power + float(some_power)
        at_bottom, at_top = at_bottom + float(some_bottom), at_top + float(some_top)
    change, count = cross / max(power, 1e-30), windows.shape[1]
    return gain * (1 + change), (errors - change * cross) / count, min(at_bottom, at_top) / count


def find_gain(values: Array, levels: Array, previous: float) -> tuple[float, bool]:
    """The likeliest gain, and whether the data settles it.

    The values are fitted as equally likely levels plus Gaussian noise. Fitting the clusters, and not
    the mean, keeps text and other lopsided data right. Where several gains fit as well, as when one
    level is all there is, the one nearest to `previous` is taken.
    """
    x, share, top = _histogram(values.astype(np.float64).ravel())
    if top <= 0:
        return previous, False
    step, floor = levels[1] - levels[0], (1e-4 * top) ** 2

    # The brightest value belongs to some level that is not dark, give or take the noise.
    low, high = math.log(top / levels[-1] / 2), math.log(top / levels[levels > step / 100][0])
    gains = np.exp(np.arange(low, high + 0.1, step / levels[-1] / 6))
    variances, scores = _fit_each(x, share, levels, gains, floor)

    tied = np.flatnonzero(scores > scores.max() - 1e-6)
    best = tied[np.argmin(np.abs(np.log(gains[tied] / previous)))]
    gain, variance = _refine(x, share, levels, gains[best], variances[best], floor)

    blurred = 25 * variance > (gain * step) ** 2
    if blurred and levels[0] < step / 100 and top < previous * step / 2:
        return previous, False  # Every mode is dark, and this is noise.
    return gain, bool(gains[tied].max() < 1.01 * gains[tied].min())


@kernel
def _histogram(values: Array) -> tuple[Array, Array, float]:
    """The mean and the share of each occupied bin, so that the fit costs the same for any window; and the top."""
    top, counts, sums = 0.0, np.zeros(_BINS), np.zeros(_BINS)
    for value in values:
        if top < value < math.inf:
            top = value
    for value in values:
        if top > 0 and math.isfinite(value):
            index = int(max(value / top * (_BINS - 1), 0.0))
            counts[index] += 1
            sums[index] += value
    total, used = counts.sum(), 0
    for index in range(_BINS):
        if counts[index]:
            sums[used], counts[used] = sums[index] / counts[index], counts[index] / total
            used += 1
    return sums[:used], counts[:used], top


@inline
def _nearest(x: float, levels: Array) -> float:
    """The levels are evenly spaced."""
    step = levels[1] - levels[0]
    return float(levels[0] + step * min(max(np.ceil((x - levels[0]) / step - 0.5), 0.0), len(levels) - 1.0))


@inline
def _likelihood(error: float, variance: float) -> float:
    """Less the factor 1/σ."""
    return math.exp(-min(error**2 / (2 * variance), 200.0))


@kernel
def _fit_each(x: Array, share: Array, levels: Array, gains: Array, floor: float) -> tuple[Array, Array]:
    """Improve each of `gains` by hard decisions, and give the variance and the log-likelihood that it leaves."""
    variances, scores = np.zeros(len(gains)), np.zeros(len(gains))
    for k in range(len(gains)):
        for _ in range(4):
            cross = power = 0.0
            for i in range(len(x)):
                level = _nearest(x[i] / gains[k], levels)
                cross, power = cross + share[i] * level * x[i], power + share[i] * level**2
            gains[k] = max(cross, 1e-30) / max(power, 1e-30)
        if k and gains[k] == gains[k - 1]:  # Most starts lead to the same few.
            variances[k], scores[k] = variances[k - 1], scores[k - 1]
            continue
        for i in range(len(x)):
            variances[k] += share[i] * (x[i] - gains[k] * _nearest(x[i] / gains[k], levels)) ** 2
        variances[k] = max(variances[k], floor)
        for i in range(len(x)):
            density = 0.0
            for level in levels:
                density += _likelihood(x[i] - gains[k] * level, variances[k])
            scores[k] += share[i] * math.log(density / math.sqrt(variances[k]))
    return variances, scores


@kernel
def _refine(x: Array, share: Array, levels: Array, gain: float, variance: float, floor: float) -> tuple[float, float]:
    """By expectation and maximisation, since hard decisions are biased in noise."""
    for _ in range(8):
        cross = power = energy = 0.0
        for i in range(len(x)):
            total = mean = square = 0.0
            for level in levels:
                belief = _likelihood(x[i] - gain * level, variance)
                total, mean, square = total + belief, mean + belief * level, square + belief * level**2
            cross, power = cross + share[i] * x[i] * mean / total, power + share[i] * square / total
            energy += share[i] * x[i] ** 2
        before, gain = (gain, variance), cross / power
        variance = max(energy - gain * cross, floor)
        if abs(gain - before[0]) < 1e-9 * gain and abs(variance - before[1]) < 1e-6 * variance:
            break
    return gain, variance
