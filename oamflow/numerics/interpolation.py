"""Bilinear, cubic and windowed-sinc interpolation. Positions and distances are in samples."""

import numpy as np
from scipy.special import i0

from oamflow.core.stream import Array
from oamflow.numerics.kernel import helper, inline

f32 = np.float32
SINC_REACH = 10  # The half-width of `windowed_sinc`, in samples.


def cubic_response(frequency: Array) -> Array:
    """The frequency response of Keys' cubic interpolation, averaged over the position between samples.

    `frequency` is in cycles per sample, and the result has its shape.
    """
    response: Array = np.sinc(frequency) ** 3 * (3 * np.sinc(frequency) - 2 * np.cos(np.pi * frequency))
    return response


def cubic_spline(distances: Array) -> Array:
    """The cubic B-spline at `distances`. Its frequency response is sinc⁴, and its aliases are very weak."""
    d = np.abs(distances)
    return np.asarray(np.where(d <= 1, (d / 2 - 1) * d**2 + 2 / 3, np.maximum(2 - d, 0) ** 3 / 6))


def spline_taps(positions: Array) -> tuple[Array, Array]:
    """Cubic B-spline interpolation: the index of the first of each position's four samples, and weights [..., 4]."""
    below = np.floor(positions)
    return below.astype(np.int64) - 1, cubic_spline((positions - below)[..., None] - np.arange(-1, 3))


@inline
def spline_weights(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """For a kernel, the four weights of `spline_taps` at the fraction `t` of the way between two samples."""
    s, sixth, half, peak = f32(1) - t, f32(1 / 6), f32(0.5), f32(2 / 3)
    return sixth * s * s * s, peak + t * t * (half * t - f32(1)), peak + s * s * (half * s - f32(1)), sixth * t * t * t


def windowed_sinc(distances: Array) -> Array:
    """A sinc in a Kaiser window, at `distances`. It interpolates to 1e-4 up to 0.35 cycles per sample."""
    inside = np.maximum(1 - (distances / SINC_REACH) ** 2, 0)
    return np.asarray(np.sinc(distances) * i0(9 * np.sqrt(inside)) / i0(9) * (inside > 0))


@helper
def bilinear(image: Array, x: float, y: float) -> float:
    """Interpolate an image [y, x] at one point. The four pixels round the point must all be in the frame."""
    left, top, one = np.uint64(x), np.uint64(y), np.uint64(1)
    a, b = np.float64(image[top, left]), np.float64(image[top, left + one])
    c, d = np.float64(image[top + one, left]), np.float64(image[top + one, left + one])
    upper, lower = a + (x - left) * (b - a), c + (x - left) * (d - c)
    return float(upper + (y - top) * (lower - upper))
