"""Speckle: a mask of unit mean that multiplies the intensity."""

import math
from collections.abc import Sequence

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.polar import centered_axis
from oamflow.numerics.separable_filter import apply_taps
from oamflow.numerics.smooth_noise import gaussian_taps, white_noise_lattice

FINEST_GRAIN = 3.0  # The smallest speckle grain that a grid can hold, in samples.


def speckle_mask(
    draws: Sequence[tuple[np.random.Generator, float]], shape: tuple[int, ...], grain: float, contrast: float
) -> Array:
    """The mask 1 + contrast · (|g|² - 1), as [y, x] of this `shape`, for a complex Gaussian random field g.

    g is the weighted sum of independent fields, one for each (generator, weight) in `draws`; the squares of the weights
    must add up to 1. |g|² has a mean and a standard deviation of 1, and a Gaussian autocovariance whose full width at
    half maximum is `grain` samples. The same draws give the same pattern on any grid centred on the axis.
    """
    step = grain / math.sqrt(8 * math.log(2))
    reach = math.ceil(max(shape) / 2 / step) + 5
    white = np.asarray(sum(weight * white_noise_lattice(rng, reach) for rng, weight in draws))
    taps = [gaussian_taps(centered_axis(size) / step + reach) for size in shape]
    power = apply_taps(white.real, *taps) ** 2 + apply_taps(white.imag, *taps) ** 2
    return np.asarray(1 - contrast + contrast / 2 * power)
