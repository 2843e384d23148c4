"""Recognise the raw frames of a colour sensor, which has a Bayer mosaic of filters.

A laser lights one pixel in four, or two on a diagonal, and the rest only faintly.
"""

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import inline, kernel


def is_mosaic(image: Array, noise: float, count_step: float) -> bool:
    """Whether the pixels that exceed their four neighbours lie two apart, and nearly all belong to one colour.

    `noise` is a pixel's standard deviation in counts, and `count_step` is 1 for whole counts, or else 0.
    """
    counts = _lattice_points(image, float(max(3 * noise, 2 * count_step)))
    one_colour = max(counts[0, 0] + counts[1, 1], counts[0, 1] + counts[1, 0])
    return bool(one_colour >= 2 and one_colour > 0.85 * counts.sum())


@inline
def _stands_out(image: Array, y: int, x: int, threshold: float) -> bool:
    value = image[y, x] - np.float32(threshold)
    across = (value > image[y, x - 1]) & (value > image[y, x + 1])
    return bool(across & (value > image[y - 1, x]) & (value > image[y + 1, x]))


@kernel
def _lattice_points(image: Array, threshold: float) -> Array:
    """Count, by [y % 2, x % 2], the pixels that stand out as do one two rows away and one two columns away."""
    counts = np.zeros((2, 2), np.int64)
    for y in range(3, image.shape[0] - 3):
        standing = 0
        for x in range(image.shape[1] - 2):  # This vectorises, and most rows end here.
            standing += _stands_out(image, y, x + 1, threshold)
        for x in range(3, image.shape[1] - 3 if standing > 1 else 0):
            if (
                _stands_out(image, y, x, threshold)
                and (_stands_out(image, y, x - 2, threshold) or _stands_out(image, y, x + 2, threshold))
                and (_stands_out(image, y - 2, x, threshold) or _stands_out(image, y + 2, x, threshold))
            ):
                counts[y % 2, x % 2] += 1
    return counts
