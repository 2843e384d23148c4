"""The paper's circular scan: sample an image along one circle. Calibration also samples it along many."""

from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.sampling.restoration import OffsetMethod, restore
from oamflow.numerics import simd
from oamflow.numerics.ellipse import CX, CY, XX, XY, YY, Ellipse
from oamflow.numerics.interpolation import bilinear
from oamflow.numerics.kernel import helper, kernel

SCAN_MARGIN = 2.5  # The pixels that interpolation needs between the circle and the frame's edge.
_GROUP, _AHEAD = 16, 32  # The samples that are summed together, and how many samples ahead the pixels are prefetched.
_NEIGHBOURS = np.array([np.arange(16) % 4 - 1, np.arange(16) // 4 - 1], np.float32)  # The x and y of 4 × 4 pixels.


class CircularScan:
    """Samples images on a circle of `radius` pixels, by Keys' `cubic` interpolation or else at the nearest pixel.

    Sample k lies at the azimuth 2πk/samples, measured with the beam's ellipticity undone. Where the circle leaves the
    frame, the sample opposite is used. If that is outside too, both are 0.
    """

    def __init__(self, radius: float, samples: int, cubic: bool) -> None:
        self._samples, self._cubic = samples, cubic
        padded = samples + -samples % _GROUP
        self._points = radius * np.exp(2j * np.pi * np.arange(padded) / samples)
        self._corners, self._weights = np.zeros(padded + _AHEAD, np.uint32), simd.aligned(np.zeros(16 * padded))
        self._planned_for: tuple[tuple[int, ...], Ellipse] | None = None

    def __call__(self, image: Array, ellipse: Ellipse, subtract: OffsetMethod, black: float) -> Array:
        """Convert an image [y, x] to its restored profile [azimuth]. `black` is the dark level, in counts."""
        samples = self.read(image, ellipse)[None]
        return np.asarray(restore(samples, subtract, black, np.empty_like(samples))[0])

    def read(self, image: Array, ellipse: Ellipse) -> Array:
        """Sample an image [y, x] on the circle, and return float32 [azimuth] with no offset subtracted."""
        if self._planned_for != (image.shape, ellipse):
            self._planned_for = image.shape, ellipse
            _plan_samples(image.shape, ellipse.coefficients(), self._points, self._cubic, self._corners, self._weights)
        return _scan(np.ascontiguousarray(image), self._corners, self._weights)[: self._samples]


def harmonics_on_circles(image: Array, ellipse: Ellipse, radii: Array, samples: int) -> Array:
    """The mean of image · exp(−ikφ) on a circle at each of `radii`, as complex [circle, k] for k from 0.

    Each circle is read at `samples` points, by bilinear interpolation.
    """
    return np.asarray(scipy.fft.rfft(_sample_circles(image, ellipse.coefficients(), radii, samples), norm="forward"))


@helper
def _point_or_opposite(ellipse: Array, point: complex, margin: float, shape: tuple[int, int]) -> tuple[float, float]:
    """The x and y of a point of the round beam, or of the one opposite if that is within `margin` of the edge."""
    dx, dy = ellipse[YY] * point.real - ellipse[XY] * point.imag, ellipse[XX] * point.imag - ellipse[XY] * point.real
    if margin <= ellipse[CX] + dx < shape[1] - 1 - margin and margin <= ellipse[CY] + dy < shape[0] - 1 - margin:
        return ellipse[CX] + dx, ellipse[CY] + dy
    return ellipse[CX] - dx, ellipse[CY] - dy


@kernel
def _sample_circles(image: Array, ellipse: Array, radii: Array, samples: int) -> Array:
    values = np.zeros((len(radii), samples))
    for k in range(samples):
        direction = np.exp(2j * np.pi * k / samples)
        for i, radius in enumerate(radii):
            x, y = _point_or_opposite(ellipse, radius * direction, 0, image.shape)
            if 0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1:
                values[i, k] = bilinear(image, x, y)
    return values


@kernel
def _plan_samples(
    shape: tuple[int, int], ellipse: Array, points: Array, cubic: bool, corners: Array, weights: Array
) -> None:
    """For each point, the first of the 4 × 4 pixels round it, and their weights by Keys' cubic."""
    right, bottom = shape[1] - 2 - 1e-9, shape[0] - 2 - 1e-9
    columns, rows = simd.load(_NEIGHBOURS, 0, 16), simd.load(_NEIGHBOURS, 16, 16)
    for k, point in enumerate(points):
        x, y = _point_or_opposite(ellipse, point, 1, shape)
        inside = 0 <= x <= right + 1 and 0 <= y <= bottom + 1
        if not cubic:
            x, y = np.floor(x + 0.5), np.floor(y + 0.5)
        x, y = min(max(x, 1.0), right), min(max(y, 1.0), bottom)
        corners[k] = (int(y) - 1) * shape[1] + int(x) - 1
        simd.store(weights, 16 * k, _keys_cubic(columns - (x - int(x))) * _keys_cubic(rows - (y - int(y))) * inside)


@helper
def _keys_cubic(distances: Any) -> Any:
    d = simd.absolute(distances)
    return simd.where_less(d, 1, (1.5 * d - 2.5) * d * d + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2)


@kernel
def _scan(image: Array, corners: Array, weights: Array) -> Array:
    out = np.empty(len(corners) - _AHEAD, np.float32)
    parts = np.empty(4 * _GROUP, np.float32)  # Each sample's four rows.
    for first in range(0, len(out), _GROUP):
        for step in range(0, _GROUP, 4):
            k = first + step
            a, b = _weighted(image, corners, weights, k), _weighted(image, corners, weights, k + 1)
            c, d = _weighted(image, corners, weights, k + 2), _weighted(image, corners, weights, k + 3)
            simd.store(parts, 4 * step, _sums_of_four(a, b, c, d))
        a, b = simd.load(parts, 0, 16), simd.load(parts, 16, 16)
        c, d = simd.load(parts, 32, 16), simd.load(parts, 48, 16)
        simd.store(out, first, _sums_of_four(a, b, c, d))
    return out


@helper
def _weighted(image: Array, corners: Array, weights: Array, k: int) -> Any:
    """The sixteen pixels round sample k, each times its weight."""
    at, ahead, width = np.int64(corners[np.uint64(k)]), np.int64(corners[np.uint64(k + _AHEAD)]), image.shape[1]
    simd.prefetch(image, ahead)  # Going up or down, the new row is the first or the last.
    simd.prefetch(image, ahead + 3 * width)
    return simd.load(image, (at, at + width, at + 2 * width, at + 3 * width), 4) * simd.load(weights, 16 * k, 16)


@helper
def _sums_of_four(a: Any, b: Any, c: Any, d: Any) -> Any:
    return simd.add_pairs(simd.add_pairs(a, b), simd.add_pairs(c, d))
