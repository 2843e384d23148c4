"""Shrinkage: scale noisy estimates towards zero unless they stand above their noise."""

import numpy as np
import scipy.ndimage

from oamflow.core.stream import Array

# A number of neighbours, and the ratio of their mean power to the noise's that chance hardly ever exceeds.
_SCALES = ((1, 14.0), (9, 3.6), (65, 1.8))


def shrink(estimates: Array, variances: Array) -> Array:
    """Apply a Wiener filter to complex `estimates`, judging the signal's power from neighbours on the first axis.

    >>> shrink(np.array([0.5, 10, 1]), np.ones(3))
    array([0. , 9.9, 0. ])
    """
    power = np.abs(estimates) ** 2 / (variances + 1e-30)
    signal = np.ones_like(power)
    for count, chance in _SCALES[::-1]:
        # The cap stops one strong estimate from lifting its neighbours over the threshold.
        local = power if count == 1 else _mean(np.minimum(power, _SCALES[0][1]), count)
        signal = np.where(local > chance, local, signal)
    return np.asarray(estimates * (1 - 1 / signal))


def _mean(values: Array, count: int) -> Array:
    return np.asarray(scipy.ndimage.uniform_filter1d(values, count, axis=0, mode="constant"))
