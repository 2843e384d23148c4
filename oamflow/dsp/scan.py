"""The circular scan: read an image along one circle."""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp import simd
from oamflow.dsp.interpolation import cubic_taps
from oamflow.dsp.kernel import inline, kernel

MARGIN = 2.5  # Pixels between the circle and the frame's edge.
_GROUP, _AHEAD = 16, 32  # Samples that are summed together, and that are fetched before they are needed.


class CircularScan:
    """Sample k lies at the azimuth 2πk/samples. Lengths are in pixels."""

    def __init__(
        self, shape: tuple[int, ...], center: tuple[float, float], radius: float, samples: int, cubic: bool
    ) -> None:
        angles = 2 * np.pi * np.arange(samples) / samples
        x, y = center[0] + radius * np.cos(angles), center[1] + radius * np.sin(angles)
        if not cubic:
            x, y = np.floor(x + 0.5), np.floor(y + 0.5)
        (left, across), (top, down) = cubic_taps(x), cubic_taps(y)
        if min(left.min(), top.min()) < 0 or left.max() + 4 > shape[1] or top.max() + 4 > shape[0]:
            raise ValueError("the circle leaves the frame")
        self._samples = samples
        spare = -samples % _GROUP
        self._corners = np.pad(top * shape[1] + left, (0, spare + _AHEAD), "edge").astype(np.uint32)
        self._weights = simd.aligned(np.pad(down[:, :, None] * across[:, None, :], [(0, spare), (0, 0), (0, 0)]))

    def __call__(self, images: Array) -> Array:
        """[frame, y, x] to [frame, azimuth]."""
        return _scan(np.ascontiguousarray(images), self._corners, self._weights)[:, : self._samples]


@kernel
def _scan(images: Array, corners: Array, weights: Array) -> Array:
    out = np.empty((len(images), len(corners) - _AHEAD), np.float32)
    parts = np.empty(4 * _GROUP, np.float32)  # Each sample's four rows.
    for frame in range(len(images)):
        image = images[frame]
        for first in range(0, out.shape[1], _GROUP):
            for step in range(0, _GROUP, 4):
                k = first + step
                a, b = _weighted(image, corners, weights, k), _weighted(image, corners, weights, k + 1)
                c, d = _weighted(image, corners, weights, k + 2), _weighted(image, corners, weights, k + 3)
                simd.store(parts, 4 * step, _sums_of_four(a, b, c, d))
            a, b = simd.load(parts, 0, 16), simd.load(parts, 16, 16)
            c, d = simd.load(parts, 32, 16), simd.load(parts, 48, 16)
            simd.store(out, frame * out.shape[1] + first, _sums_of_four(a, b, c, d))
    return out


@inline
def _weighted(image: Array, corners: Array, weights: Array, k: int) -> Any:
    """The sixteen pixels round sample k, each times its weight."""
    at, ahead, width = np.int64(corners[np.uint64(k)]), np.int64(corners[np.uint64(k + _AHEAD)]), image.shape[1]
    simd.prefetch(image, ahead)  # Going up or down, the new row is the first or the last.
    simd.prefetch(image, ahead + 3 * width)
    return simd.load(image, (at, at + width, at + 2 * width, at + 3 * width), 4) * simd.load(weights, 16 * k, 16)


@inline
def _sums_of_four(a: Any, b: Any, c: Any, d: Any) -> Any:
    return simd.add_pairs(simd.add_pairs(a, b), simd.add_pairs(c, d))
