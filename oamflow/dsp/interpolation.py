"""Interpolation kernels."""

import numpy as np
from scipy.special import i0

from oamflow.core.stream import Array

SINC_REACH = 10  # Samples on either side.


def cubic_taps(positions: Array) -> tuple[Array, Array]:
    """Keys' cubic: for each position, the first of the four samples round it, and their weights as [..., 4]."""
    below = np.floor(positions)
    d = np.abs((positions - below)[..., None] - np.arange(-1, 3))
    weights = np.where(d <= 1, (1.5 * d - 2.5) * d**2 + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2)
    return below.astype(np.int64) - 1, weights


def cubic_response(frequency: Array) -> Array:
    """What is left of a wave of so many cycles a sample, on average over the positions."""
    response: Array = np.sinc(frequency) ** 3 * (3 * np.sinc(frequency) - 2 * np.cos(np.pi * frequency))
    return response


def spline_taps(positions: Array) -> tuple[Array, Array]:
    """The same for the cubic B-spline, which leaves sinc⁴ of a wave, and far weaker aliases."""
    below = np.floor(positions)
    d = np.abs((positions - below)[..., None] - np.arange(-1, 3))
    return below.astype(np.int64) - 1, np.where(d <= 1, (d / 2 - 1) * d**2 + 2 / 3, (2 - d) ** 3 / 6)


def windowed_sinc(distances: Array) -> Array:
    """An interpolation kernel, in Kaiser's window. It is true to 1e-4 up to 0.35 cycles a sample."""
    inside = np.maximum(1 - (distances / SINC_REACH) ** 2, 0)
    return np.asarray(np.sinc(distances) * i0(9 * np.sqrt(inside)) / i0(9) * (inside > 0))
