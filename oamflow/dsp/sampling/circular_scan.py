"""The circular scan: read an image along one circle, or for a first look at a beam, along many."""

from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.sampling.restoration import OffsetMethod, restore
from oamflow.numerics import simd
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.interpolation import between_pixels
from oamflow.numerics.kernel import helper, kernel

SCAN_MARGIN = 2.5  # Pixels between the circle and the frame's edge.
_GROUP, _AHEAD = 16, 32  # Samples that are summed together, and that are fetched before they are needed.
_NEIGHBOURS = np.array([np.arange(16) % 4 - 1, np.arange(16) // 4 - 1], np.float32)  # The x and y of 4 × 4 pixels.


class CircularScan:
    """Sample k lies at the azimuth 2πk/samples of the round beam. Lengths are in pixels.

    Where the circle leaves the frame, the sample opposite stands in. If that is outside too, both are 0.
    """

    def __init__(self, radius: float, samples: int, cubic: bool) -> None:
        self._samples, self._cubic = samples, cubic
        whole = samples + -samples % _GROUP
        self._points = radius * np.exp(2j * np.pi * np.arange(whole) / samples)
        self._corners, self._weights = np.zeros(whole + _AHEAD, np.uint32), simd.aligned(np.zeros(16 * whole))
        self._aimed: tuple[tuple[int, ...], Ellipse] | None = None

    def __call__(self, image: Array, oval: Ellipse, subtract: OffsetMethod, black: float) -> Array:
        """[y, x] to the restored [azimuth]."""
        samples = self.read(image, oval)[None]
        return np.asarray(restore(samples, subtract, black, np.empty_like(samples))[0])

    def read(self, image: Array, oval: Ellipse) -> Array:
        """[y, x] to [azimuth]."""
        if self._aimed != (image.shape, oval):
            self._aimed = image.shape, oval
            _aim(image.shape, oval.terms(), self._points, self._cubic, self._corners, self._weights)
        return _scan(np.ascontiguousarray(image), self._corners, self._weights)[: self._samples]


def harmonics_on_circles(image: Array, oval: Ellipse, radii: Array, samples: int) -> Array:
    """[circle, k]: the mean of the image times exp(−ikφ), from so many samples by bilinear interpolation."""
    return np.asarray(scipy.fft.rfft(_circles(image, oval.terms(), radii, samples), norm="forward"))


@helper
def _place(oval: Array, point: complex, margin: float, shape: tuple[int, int]) -> tuple[float, float]:
    """The x and y of a point of the round beam, or of the one opposite if that is within `margin` of the edge."""
    dx, dy = oval[4] * point.real - oval[3] * point.imag, oval[2] * point.imag - oval[3] * point.real
    if margin <= oval[0] + dx < shape[1] - 1 - margin and margin <= oval[1] + dy < shape[0] - 1 - margin:
        return oval[0] + dx, oval[1] + dy
    return oval[0] - dx, oval[1] - dy


@kernel
def _circles(image: Array, oval: Array, radii: Array, samples: int) -> Array:
    values = np.zeros((len(radii), samples))
    for k in range(samples):
        direction = np.exp(2j * np.pi * k / samples)
        for i, radius in enumerate(radii):
            x, y = _place(oval, radius * direction, 0, image.shape)
            if 0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1:
                values[i, k] = between_pixels(image, x, y)
    return values


@kernel
def _aim(shape: tuple[int, int], oval: Array, points: Array, cubic: bool, corners: Array, weights: Array) -> None:
    """For each point, the first of the 4 × 4 pixels round it, and their weights by Keys' cubic."""
    right, bottom = shape[1] - 2 - 1e-9, shape[0] - 2 - 1e-9
    columns, rows = simd.load(_NEIGHBOURS, 0, 16), simd.load(_NEIGHBOURS, 16, 16)
    for k, point in enumerate(points):
        x, y = _place(oval, point, 1, shape)
        inside = 0 <= x <= right + 1 and 0 <= y <= bottom + 1
        if not cubic:
            x, y = np.floor(x + 0.5), np.floor(y + 0.5)
        x, y = min(max(x, 1.0), right), min(max(y, 1.0), bottom)
        corners[k] = (int(y) - 1) * shape[1] + int(x) - 1
        simd.store(weights, 16 * k, _keys(columns - (x - int(x))) * _keys(rows - (y - int(y))) * inside)


@helper
def _keys(distances: Any) -> Any:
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
