"""Detect clipped counts. The data type does not give the clipping level, as with 12 bits stored in 16."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.correction import CELL_SIDE, TILE_WIDTH, Correction, pixel_in_annulus
from oamflow.dsp.calibration.pixels.defects import FULL_SCALES
from oamflow.numerics.kernel import helper, kernel


class SaturationCheck:
    """Detects saturation, as neighbouring pixels that share a frame's highest count.

    A frame that stays below the highest count of an earlier one cannot be clipped. So only pixels above `threshold`,
    which is just under that count, need to be examined. `ceiling` is the nominal count at saturation, if known, and
    `count_step` is 1 for whole counts, or else 0.
    """

    def __init__(self, ceiling: float | None, count_step: float) -> None:
        self.threshold = -math.inf
        self._ceiling, self._quantum = ceiling, count_step

    def __call__(
        self,
        counts: Array,
        correction: Correction,
        tiles: Array,
        ellipse: Array,
        radii: tuple[float, float],
        image: Array,
    ) -> bool:
        """Whether this frame's `counts` are clipped within the annulus. It also raises `threshold`.

        `tiles` [tile, 2] holds the x and y of the tiles that `correct_annulus` listed as high. The other arguments are
        as they were given to that function.
        """
        top, step, adjacent, triples, clipped, below = _count_at_maximum(
            counts, correction, tiles, ellipse, radii, image, self._quantum
        )
        if not top - step > self.threshold:
            return False
        self.threshold = top - 1.01 * step
        if adjacent < 2:
            return False
        if top in FULL_SCALES or (self._ceiling and top >= self._ceiling):
            return clipped > below
        # With no noise, a symmetric beam can have four peaks that each fall evenly on 2 × 2 pixels.
        plateau = adjacent >= 8 and (triples > 0 or clipped > 16)
        return plateau and clipped > 4 * below and _has_many_levels(counts, correction, tiles)


@helper
def _valid_counts(counts: Array, correction: Correction, image: Array, x: int, y: int) -> float:
    """A pixel's counts, or -∞ if it is faulty or outside the picture."""
    x0, y0, x1, y1 = correction.picture
    if x0 <= x < x1 and y0 <= y < y1 and math.isfinite(image[np.uint64(y), np.uint64(x)]):
        return np.float64(counts[np.uint64(y + correction.corner[1]), np.uint64(x + correction.corner[0])])
    return -np.inf


@kernel
def _count_at_maximum(
    counts: Array,
    correction: Correction,
    tiles: Array,
    ellipse: Array,
    radii: tuple[float, float],
    image: Array,
    count_step: float,
) -> tuple[float, float, int, int, int, int]:
    """Measure how the counts pile up at their maximum.

    Returns the maximum; a small step in counts; the numbers of pairs and of triples of neighbouring pixels in a line
    that are at the maximum; the number of pixels at it; and the number within the step below it. In a colour mosaic,
    neighbours are two pixels apart.
    """
    top, step, adjacent, triples, clipped, below = -np.inf, 0.0, 0, 0, 0, 0
    for counting in (False, True):
        for left, upper in tiles:
            for y in range(upper, upper + CELL_SIDE):
                for x in range(left, left + TILE_WIDTH):
                    value = _valid_counts(counts, correction, image, x, y)
                    if not (value >= top - step and value > -np.inf and pixel_in_annulus(ellipse, radii, x, y)):
                        continue
                    top = max(top, value)
                    below += counting and value < top
                    if counting and value == top:
                        clipped += 1
                        for i, j in ((x + correction.period, y), (x, y + correction.period)):
                            if (
                                pixel_in_annulus(ellipse, radii, i, j)
                                and _valid_counts(counts, correction, image, i, j) == top
                            ):
                                adjacent += 1
                                i, j = 2 * i - x, 2 * j - y
                                triples += (
                                    pixel_in_annulus(ellipse, radii, i, j)
                                    and _valid_counts(counts, correction, image, i, j) == top
                                )
        step = max((top - correction.background[0]) / 200, count_step, 1e-6 * abs(top))
    return top, step, adjacent, triples, clipped, below


@kernel
def _has_many_levels(counts: Array, correction: Correction, tiles: Array) -> bool:
    """Whether these tiles' rows hold over 16 different counts. A drawing in a few flat colours is not saturated."""
    levels, count, (x0, y0, x1, y1) = np.empty(17), 0, correction.picture
    for y in range(max(tiles[0, 1], y0), min(tiles[-1, 1] + CELL_SIDE, y1)):
        for x in range(x0, x1):
            levels[count] = counts[y + correction.corner[1], x + correction.corner[0]]
            same = 0
            while levels[same] != levels[count] and same < count:
                same += 1
            count += same == count and not math.isnan(levels[count])
            if count == len(levels):
                return True
    return False
