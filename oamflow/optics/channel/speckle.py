"""Speckle: a mask of unit mean that multiplies the intensity."""

import math
from collections.abc import Sequence

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.polar import from_middle
from oamflow.numerics.separable_filter import apply_taps
from oamflow.numerics.smooth_noise import gaussian_taps, lattice

FINEST_GRAIN = 3.0  # In samples.


def speckle_mask(
    draws: Sequence[tuple[np.random.Generator, float]], shape: tuple[int, ...], grain: float, contrast: float
) -> Array:
    """1 + contrast · (|g|² - 1) for a complex Gaussian field g, which is the same on any grid about the axis.

    g is a sum of `draws` whose weights' squares add up to 1. |g|² has mean and standard deviation 1. Its
    autocovariance is a Gaussian whose full width at half maximum is `grain` samples.
    """
    step = grain / math.sqrt(8 * math.log(2))
    reach = math.ceil(max(shape) / 2 / step) + 5
    white = np.asarray(sum(weight * lattice(rng, reach) for rng, weight in draws))
    taps = [gaussian_taps(from_middle(size) / step + reach) for size in shape]
    power = apply_taps(white.real, *taps) ** 2 + apply_taps(white.imag, *taps) ** 2
    return np.asarray(1 - contrast + contrast / 2 * power)
