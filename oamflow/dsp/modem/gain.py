"""Find the gain between known levels and measured amplitudes, from the amplitudes alone."""

import math

import numpy as np

from oamflow.core.stream import Array, freeze
from oamflow.numerics.kernel import inline, kernel

f32 = np.float32
_BINS = 512
_CHUNK = 4096  # Values that are summed in float32 before the sum moves to float64.
_PASSES = 4
# Standard deviations of the noise, in steps between levels. A fit below the first is accepted whatever the last
# window's was, and a fit above the second never is.
_CLEAN_NOISE, _MAX_NOISE = 0.1, 0.26
# How many steps the top level may move in a pass that has converged, and in a window that needs no search.
_CONVERGED, _MAX_DRIFT = 0.02, 0.25


class GainTracker:
    """Estimates the gain of successive windows of amplitudes that were sent at the evenly spaced `levels`.

    Each window is first fitted from the previous gain, which takes a pass or two over it. If that fit is worse than
    the previous window's, or another gain could fit too, `find_gain` searches the window.
    """

    def __init__(self, levels: Array) -> None:
        self.gain = 1.0
        #: Whether only one gain fitted the first window.
        self.unambiguous = True
        self._levels, self._has_gain = levels, False
        self._variance = 0.0  # Of the last window about its levels, in steps squared.

    def __call__(self, values: Array, frames: int) -> Array:
        """Return the gain of each window of float32 [frame, mode] values, which hold whole windows of `frames`."""
        windows = freeze(np.ascontiguousarray(values).reshape(-1, frames * values.shape[1]))
        gains, done = np.empty(len(windows)), 0
        while done < len(windows):
            if self._has_gain:
                done, self.gain, self._variance = _track_windows(
                    windows, done, self._levels, self.gain, self._variance, gains
                )
            if done < len(windows):
                self.gain, unambiguous = find_gain(windows[done], self._levels, self.gain)
                self.unambiguous, self._has_gain = self.unambiguous and (unambiguous or self._has_gain), True
                self._variance = _fit_nearest(windows, done, self._levels, self.gain)[1]
                gains[done], done = self.gain, done + 1
        return gains


@kernel
def _track_windows(
    windows: Array, start: int, levels: Array, gain: float, variance: float, gains: Array
) -> tuple[int, float, float]:
    """Fill in `gains` for [window, value] from index `start` on, until a window needs a search.

    Returns the index of that window, and the last accepted gain and variance.
    """
    top = levels[-1] / (levels[1] - levels[0])
    for window in range(start, len(windows)):
        fitted, scatter, end_share, converged = gain, 0.0, 0.0, False
        for _ in range(_PASSES):
            before = fitted
            fitted, scatter, end_share = _fit_nearest(windows, window, levels, before)
            converged = abs(fitted / before - 1) * top < _CONVERGED
            if converged:
                break
        fits = scatter < min(max(1.5 * variance, _CLEAN_NOISE**2), _MAX_NOISE**2)
        # Without both the lowest and the highest level, the values may be other levels at another gain.
        if not (converged and fits and abs(fitted / gain - 1) * top < _MAX_DRIFT and end_share > 0.25 / len(levels)):
            return window, gain, variance
        gains[window] = gain = fitted
        variance = scatter
    return len(windows), gain, variance


@kernel
def _fit_nearest(windows: Array, window: int, levels: Array, gain: float) -> tuple[float, float, float]:
    """Decide the nearest level to each value of one window at `gain`, and fit the gain to those by least squares.

    Returns the new gain, the residual variance in steps squared, and the share of the values that lie at the lowest
    or the highest level, whichever is less.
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
    """Return the likeliest gain from `levels` to `values`, and whether it is the only one that fits.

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
    variances, scores = _score_gains(x, share, levels, gains, floor)

    tied = np.flatnonzero(scores > scores.max() - 1e-6)
    best = tied[np.argmin(np.abs(np.log(gains[tied] / previous)))]
    gain, variance = _refine(x, share, levels, gains[best], variances[best], floor)

    blurred = 25 * variance > (gain * step) ** 2
    if blurred and levels[0] < step / 100 and top < previous * step / 2:
        return previous, False  # Every mode is dark, and this is noise.
    return gain, bool(gains[tied].max() < 1.01 * gains[tied].min())


@kernel
def _histogram(values: Array) -> tuple[Array, Array, float]:
    """Return the mean and the share of each occupied bin, and the greatest finite value.

    Fitting the bins costs the same for a window of any size.
    """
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
def _nearest_level(x: float, levels: Array) -> float:
    step = levels[1] - levels[0]
    return float(levels[0] + step * min(max(np.ceil((x - levels[0]) / step - 0.5), 0.0), len(levels) - 1.0))


@inline
def _likelihood(error: float, variance: float) -> float:
    """The Gaussian density of an error, without its factor 1/(σ√2π)."""
    return math.exp(-min(error**2 / (2 * variance), 200.0))


@kernel
def _score_gains(x: Array, share: Array, levels: Array, gains: Array, floor: float) -> tuple[Array, Array]:
    """Improve each of `gains` in place by hard decisions, and return the variance and log-likelihood of each fit."""
    variances, scores = np.zeros(len(gains)), np.zeros(len(gains))
    for k in range(len(gains)):
        for _ in range(4):
            cross = power = 0.0
            for i in range(len(x)):
                level = _nearest_level(x[i] / gains[k], levels)
                cross, power = cross + share[i] * level * x[i], power + share[i] * level**2
            gains[k] = max(cross, 1e-30) / max(power, 1e-30)
        if k and gains[k] == gains[k - 1]:  # Most starts lead to the same few.
            variances[k], scores[k] = variances[k - 1], scores[k - 1]
            continue
        for i in range(len(x)):
            variances[k] += share[i] * (x[i] - gains[k] * _nearest_level(x[i] / gains[k], levels)) ** 2
        variances[k] = max(variances[k], floor)
        for i in range(len(x)):
            density = 0.0
            for level in levels:
                density += _likelihood(x[i] - gains[k] * level, variances[k])
            scores[k] += share[i] * math.log(density / math.sqrt(variances[k]))
    return variances, scores


@kernel
def _refine(x: Array, share: Array, levels: Array, gain: float, variance: float, floor: float) -> tuple[float, float]:
    """Refine a gain and a variance by expectation-maximisation, since hard decisions are biased in noise."""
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
