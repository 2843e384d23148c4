"""Interpolation kernels."""

import numpy as np
from scipy.special import i0

from oamflow.core.stream import Array
from oamflow.numerics.kernel import helper

SINC_REACH = 10  # Samples on either side.


def cubic_response(frequency: Array) -> Array:
    """What Keys' cubic leaves of a wave of so many cycles a sample, on average over the positions."""
    response: Array = np.sinc(frequency) ** 3 * (3 * np.sinc(frequency) - 2 * np.cos(np.pi * frequency))
    return response


def spline_taps(positions: Array) -> tuple[Array, Array]:
    """The cubic B-spline: for each position, the first of the four samples round it, and their weights as [..., 4].

    It leaves sinc⁴ of a wave, and very weak aliases.
    """
    below = np.floor(positions)
    d = np.abs((positions - below)[..., None] - np.arange(-1, 3))
    return below.astype(np.int64) - 1, np.where(d <= 1, (d / 2 - 1) * d**2 + 2 / 3, (2 - d) ** 3 / 6)


def windowed_sinc(distances: Array) -> Array:
    """An interpolation kernel, in Kaiser's window. It is true to 1e-4 up to 0.35 cycles a sample."""
    inside = np.maximum(1 - (distances / SINC_REACH) ** 2, 0)
    return np.asarray(np.sinc(distances) * i0(9 * np.sqrt(inside)) / i0(9) * (inside > 0))


@helper
def between_pixels(image: Array, x: float, y: float) -> float:
    """An image at a point, by straight lines between the four pixels round it, which must all be in the frame."""
    left, top, one = np.uint64(x), np.uint64(y), np.uint64(1)
    a, b = np.float64(image[top, left]), np.float64(image[top, left + one])
    c, d = np.float64(image[top + one, left]), np.float64(image[top + one, left + one])
    upper, lower = a + (x - left) * (b - a), c + (x - left) * (d - c)
    return float(upper + (y - top) * (lower - upper))
