"""The circular scan: read an image along one circle."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp import simd
from oamflow.dsp.interpolation import cubic_taps
from oamflow.dsp.kernel import kernel

MARGIN = 2.5  # Pixels between the circle and the frame's edge.
_AHEAD = 32  # Samples.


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
        self._corners = (top * shape[1] + left).astype(np.uint32)
        self._weights = (down[:, :, None] * across[:, None, :]).astype(np.float32)

    def __call__(self, images: Array) -> Array:
        """[frame, y, x] to [frame, azimuth]."""
        return _scan(np.ascontiguousarray(images), self._corners, self._weights)


@kernel
def _scan(images: Array, corners: Array, weights: Array) -> Array:
    out, width = np.empty((len(images), len(corners)), np.float32), images.shape[2]
    for frame in range(len(images)):
        image = images[frame]
        for k in range(len(corners)):
            at, ahead = np.int64(corners[k]), np.int64(corners[np.uint64(min(k + _AHEAD, len(corners) - 1))])
            simd.prefetch(image, ahead)  # Going up or down, the new row is the first or the last.
            simd.prefetch(image, ahead + 3 * width)
            square = simd.load(image, (at, at + width, at + 2 * width, at + 3 * width), 4)
            out[frame, k] = simd.total(square * simd.load(weights, 16 * k, 16))
    return out
