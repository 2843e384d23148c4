"""Whether a camera's counts are clipped. The type does not tell where that is."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.correction import CELL, WIDTH, Correction, Workspace
from oamflow.dsp.calibration.pixels import FULL_SCALES
from oamflow.dsp.kernel import helper, kernel

_FULL_SCALES = frozenset(FULL_SCALES)


def is_saturated(
    counts: Array, fix: Correction, work: Workspace, tiles: int, image: Array, ceiling: float | None, quantum: float
) -> bool:
    """Whether neighbouring pixels pile up at the highest count, in the tiles that `correct` has just written."""
    top, piled, clipped, below = _pile(counts, fix, work, tiles, image, quantum)
    if piled < 2:
        return False
    if top in _FULL_SCALES or (ceiling and top >= ceiling):
        return clipped > below
    return piled >= 8 and clipped > 4 * below and _has_many_levels(counts, fix, work.tiles[:tiles])


@helper
def _sound(counts: Array, fix: Correction, image: Array, x: int, y: int) -> float:
    """A pixel's counts, or -∞ if it is faulty or outside the picture."""
    x0, y0, x1, y1 = fix.picture
    if x0 <= x < x1 and y0 <= y < y1 and math.isfinite(image[y, x]):
        return np.float64(counts[y + fix.corner[1], x + fix.corner[0]])
    return -np.inf


@kernel
def _pile(
    counts: Array, fix: Correction, work: Workspace, tiles: int, image: Array, quantum: float
) -> tuple[float, int, int, int]:
    """The highest count; the neighbours that share it; the pixels at it; and those just below it.

    In a colour mosaic, neighbours are two pixels apart.
    """
    highest, dimmest = -np.inf, np.inf
    for tile in range(tiles):
        each = work.tops[np.uint64(work.tiles[tile, 1] // CELL), np.uint64(work.tiles[tile, 0] // WIDTH)]
        highest, dimmest = max(highest, each), min(dimmest, each if each > -np.inf else np.inf)
    step = max((highest - min(dimmest, fix.background[0])) / 200, quantum)
    top, piled, clipped, below = -np.inf, 0, 0, 0
    for tile in range(tiles):
        left, upper = work.tiles[tile, 0], work.tiles[tile, 1]
        if not work.tops[np.uint64(upper // CELL), np.uint64(left // WIDTH)] >= highest - step:
            continue
        for y in range(upper, upper + CELL):
            for x in range(left, left + WIDTH):
                value = _sound(counts, fix, image, x, y)
                if value >= highest - step:
                    if value > top:
                        top, piled, clipped, below = value, 0, 0, below + clipped
                    if value < top:
                        below += 1
                        continue
                    clipped += 1
                    piled += _sound(counts, fix, image, x + fix.period, y) == top
                    piled += _sound(counts, fix, image, x, y + fix.period) == top
    return top, piled, clipped, below


@kernel
def _has_many_levels(counts: Array, fix: Correction, tiles: Array) -> bool:
    """A drawing in a few flat colours has its pixels at the top too."""
    levels, count, (x0, y0, x1, y1) = np.empty(17), 0, fix.picture
    for left, upper in tiles:
        for y in range(max(upper, y0), min(upper + CELL, y1)):
            for x in range(max(left, x0), min(left + WIDTH, x1)):
                levels[count] = counts[y + fix.corner[1], x + fix.corner[0]]
                same = 0
                while levels[same] != levels[count] and same < count:
                    same += 1
                count += same == count and not math.isnan(levels[count])
                if count == len(levels):
                    return True
    return False
