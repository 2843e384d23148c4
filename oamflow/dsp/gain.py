"""Find the gain between known levels and measured amplitudes, from the amplitudes alone."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.kernel import inline, kernel

_BINS = 512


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
