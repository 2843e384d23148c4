"""Whether a camera's counts are clipped. The type does not tell where that is."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.correction import CELL, WIDTH, Correction, is_within
from oamflow.dsp.calibration.pixels.defects import FULL_SCALES
from oamflow.numerics.kernel import helper, kernel


class SaturationCheck:
    """Looks for neighbouring pixels that pile up at a frame's highest count.

    A frame that stays below the highest count of an earlier one cannot be clipped. So only pixels above `threshold`,
    which is just under that, need be looked at. `quantum` is 1 for whole counts, and `ceiling` the nominal limit.
    """

    def __init__(self, ceiling: float | None, quantum: float) -> None:
        self.threshold = -math.inf
        self._ceiling, self._quantum = ceiling, quantum

    def __call__(
        self, counts: Array, fix: Correction, tiles: Array, oval: Array, radii: tuple[float, float], image: Array
    ) -> bool:
        """`tiles` holds the x and y of those that `correct` found above the threshold, with these other arguments."""
        top, step, piled, clipped, below = _pile(counts, fix, tiles, oval, radii, image, self._quantum)
        if not top - step > self.threshold:
            return False
        self.threshold = top - 1.01 * step
        if piled < 2:
            return False
        if top in FULL_SCALES or (self._ceiling and top >= self._ceiling):
            return clipped > below
        return piled >= 8 and clipped > 4 * below and _has_many_levels(counts, fix, tiles)


@helper
def _sound(counts: Array, fix: Correction, image: Array, x: int, y: int) -> float:
    """A pixel's counts, or -∞ if it is faulty or outside the picture."""
    x0, y0, x1, y1 = fix.picture
    if x0 <= x < x1 and y0 <= y < y1 and math.isfinite(image[np.uint64(y), np.uint64(x)]):
        return np.float64(counts[np.uint64(y + fix.corner[1]), np.uint64(x + fix.corner[0])])
    return -np.inf


@kernel
def _pile(
    counts: Array, fix: Correction, tiles: Array, oval: Array, radii: tuple[float, float], image: Array, quantum: float
) -> tuple[float, float, int, int, int]:
    """The highest count, and a small step; the neighbours that share it; the pixels at it, and within the step of it.

    In a colour mosaic, neighbours are two pixels apart.
    """
    top, step, piled, clipped, below = -np.inf, 0.0, 0, 0, 0
    for counting in (False, True):
        for left, upper in tiles:
            for y in range(upper, upper + CELL):
                for x in range(left, left + WIDTH):
                    value = _sound(counts, fix, image, x, y)
                    if not (value >= top - step and value > -np.inf and is_within(oval, radii, x, y)):
                        continue
                    top = max(top, value)
                    below += counting and value < top
                    if counting and value == top:
                        clipped += 1
                        for i, j in ((x + fix.period, y), (x, y + fix.period)):
                            piled += is_within(oval, radii, i, j) and _sound(counts, fix, image, i, j) == top
        step = max((top - fix.background[0]) / 200, quantum, 1e-6 * abs(top))
    return top, step, piled, clipped, below


@kernel
def _has_many_levels(counts: Array, fix: Correction, tiles: Array) -> bool:
    """In the rows of these tiles. A drawing in a few flat colours has its pixels at the top too."""
    levels, count, (x0, y0, x1, y1) = np.empty(17), 0, fix.picture
    for y in range(max(tiles[0, 1], y0), min(tiles[-1, 1] + CELL, y1)):
        for x in range(x0, x1):
            levels[count] = counts[y + fix.corner[1], x + fix.corner[0]]
            same = 0
            while levels[same] != levels[count] and same < count:
                same += 1
            count += same == count and not math.isnan(levels[count])
            if count == len(levels):
                return True
    return False
