"""Find the gain between known levels and measured amplitudes, from the amplitudes alone."""

import numpy as np

from oamflow.core.stream import Array

_BINS = 512


def find_gain(values: Array, levels: Array, previous: float) -> tuple[float, bool]:
    """The likeliest gain, and whether the data settles it.

    The values are fitted as equally likely levels plus Gaussian noise. Fitting the clusters, and not
    the mean, keeps text and other lopsided data right. Where several gains fit as well, as when one
    level is all there is, the one nearest to `previous` is taken.
    """
    values = values[np.isfinite(values)].astype(np.float64)
    if not values.size or (top := values.max()) <= 0:
        return previous, False
    x, share = _histogram(values, top)
    step = levels[1] - levels[0]

    # The brightest value belongs to some level that is not dark, give or take the noise.
    span = np.log([top / levels[-1] / 2, top / levels[levels > step / 100][0]])
    gains = np.exp(np.arange(span[0], span[1] + 0.1, step / levels[-1] / 6))[:, None]
    for _ in range(4):
        nearest = _nearest(x / gains, levels)
        gains = np.maximum((nearest * x) @ share, 1e-30)[:, None] / np.maximum(nearest**2 @ share, 1e-30)[:, None]
    floor = (1e-4 * top) ** 2
    variances = np.maximum((x - gains * _nearest(x / gains, levels)) ** 2 @ share, floor)
    scores = np.log(_likelihoods(x, levels, gains[:, 0], variances).sum(-1)) @ share

    tied = np.flatnonzero(scores > scores.max() - 1e-6)
    best = tied[np.argmin(np.abs(np.log(gains[tied, 0] / previous)))]
    gain, variance = gains[best], variances[best, None]
    for _ in range(8):  # Expectation and maximisation, since hard decisions are biased in noise.
        belief = _likelihoods(x, levels, gain, variance)[0]
        belief *= (share / belief.sum(-1))[:, None]
        gain = np.array([x @ belief @ levels / (belief.sum(0) @ levels**2)])
        variance = np.array([max((belief * (x[:, None] - gain * levels) ** 2).sum(), floor)])

    blurred = 25 * variance[0] > (gain[0] * step) ** 2
    if blurred and levels[0] < step / 100 and top < previous * step / 2:
        return previous, False  # Every mode is dark, and this is noise.
    return float(gain[0]), bool(gains[tied].max() < 1.01 * gains[tied].min())


def _histogram(values: Array, top: float) -> tuple[Array, Array]:
    """The mean and the share of each occupied bin, so that the fit costs the same for any window."""
    bins = np.maximum(values * ((_BINS - 1) / top), 0).astype(np.intp)
    counts = np.bincount(bins)
    return np.bincount(bins, values)[counts > 0] / counts[counts > 0], counts[counts > 0] / len(values)


def _nearest(x: Array, levels: Array) -> Array:
    return levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, x)]


def _likelihoods(x: Array, levels: Array, gains: Array, variances: Array) -> Array:
    """[gain, value, level]."""
    error = x[:, None] - gains[:, None, None] * levels
    variances = variances[:, None, None]
    density: Array = np.exp(-np.minimum(error**2 / (2 * variances), 200)) / np.sqrt(variances)
    return density
