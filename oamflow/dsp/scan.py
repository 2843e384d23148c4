"""The circular scan: read an image along one circle."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.interpolation import cubic_taps
from oamflow.dsp.kernel import kernel

MARGIN = 2.5  # Pixels between the circle and the frame's edge.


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
        self._across, self._down = across.astype(np.float32), down.astype(np.float32)

    def __call__(self, images: Array) -> Array:
        """[frame, y, x] to [frame, azimuth]."""
        count, height, width = images.shape
        out = np.empty((count, len(self._corners)), np.float32)
        _scan(images.reshape(count, height * width), np.uint32(width), self._corners, self._across, self._down, out)
        return out


@kernel
def _scan(images: Array, width: np.uint32, corners: Array, across: Array, down: Array, out: Array) -> None:
    for frame in range(len(images)):
        image = images[frame]
        for k in range(len(corners)):
            total = np.float32(0)
            for row in range(4):
                start, line = corners[k] + np.uint32(row) * width, np.float32(0)
                for column in range(4):
                    line += across[k, column] * np.float32(image[start + np.uint32(column)])
                total += down[k, row] * line
            out[frame, k] = total
