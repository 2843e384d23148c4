"""Repeat on later frames, or on an annulus of them, the corrections that the search of one frame found."""

import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp import simd
from oamflow.dsp.calibration.pixels import fill_from_neighbours, is_spike
from oamflow.dsp.kernel import helper, kernel
from oamflow.dsp.oval import chords, radius_at, rows_of

f32, u64 = np.float32, np.uint64
CELL = 4  # Pixels a side.
WIDTH = 16  # Of a tile, which is one cell high.
_COUNTING = np.arange(WIDTH, dtype=f32)


class Correction(NamedTuple):
    """light = sign · ((counts − dark) / gains − background), on the part of the sensor that starts at `corner`."""

    corner: tuple[int, int]  # Its x and y.
    dark: Array  # [y, x] of float32, or empty.
    gains: Array  # Likewise.
    background: Array  # The coefficients of 1, x, y, x², xy and y², where both run from -1 to 1.
    sign: float
    picture: tuple[int, int, int, int]  # x0, y0, x1, y1. Outside it is a stamp or a border, and the light is 0.
    bad: Array  # The flat indices of pixels that are known to be faulty.
    period: int  # 2 for a colour mosaic, and otherwise 1.


class Workspace(NamedTuple):
    """What `correct` fills besides the image. Only what lies in the annulus has a meaning."""

    cells: Array  # [y, x]: the mean light in each whole cell.
    tiles: Array  # [tile, 2]: the x and y of each that was corrected.
    tops: Array  # [y, x]: the highest counts of a sound pixel in each tile.
    faulty: Array  # The flat indices of the pixels that were filled in.

    @staticmethod
    def of(shape: tuple[int, ...], most_faulty: int) -> "Workspace":
        tops = np.zeros((-(-shape[0] // CELL), -(-shape[1] // WIDTH)), f32)
        cells = np.zeros((shape[0] // CELL, shape[1] // CELL), f32)
        return Workspace(cells, np.zeros((tops.size, 2), np.int32), tops, np.zeros(most_faulty, np.int64))


@helper
def _some(array: Array, start: int, count: int, scratch: Array) -> Any:
    """A vector from a flat index on. If `count` is under its length, the last of so many repeats."""
    if count >= WIDTH:
        return simd.load(array, start, WIDTH)
    for i in range(WIDTH):
        scratch[i] = simd.first(simd.load(array, start + min(i, count - 1), 1))
    return simd.load(scratch, 0, WIDTH)


@helper
def row_background(fix: Correction, shape: tuple[int, int], y: int, offset: float) -> tuple[f32, f32, f32]:
    """Along one row, as a polynomial in the column with the lowest power first."""
    c, v = fix.background, (2 * y + 1) / shape[0] - 1
    scale, start = 2 / shape[1], 1 / shape[1] - 1
    constant, slope = c[0] + v * (c[2] + v * c[5]) + fix.sign * offset, c[1] + v * c[4]
    return f32(constant + start * (slope + start * c[3])), f32(scale * (slope + 2 * start * c[3])), f32(c[3] * scale**2)


@helper
def light_at(counts: Array, fix: Correction, width: int, x: int, y: int, ground: Any, scratch: Array) -> Any:
    """The counts and the light of `WIDTH` pixels from (x, y) on. `ground` is that row's background."""
    value = raw = _some(counts, (y + fix.corner[1]) * counts.shape[1] + x + fix.corner[0], width - x, scratch)
    if fix.dark.size:
        value = value - _some(fix.dark, y * width + x, width - x, scratch)
    if fix.gains.size:
        value = value / _some(fix.gains, y * width + x, width - x, scratch)
    column = simd.load(_COUNTING, 0, WIDTH) + x
    return raw, (value - (ground[0] + column * (ground[1] + column * ground[2]))) * fix.sign


@kernel
def correct(
    counts: Array,
    fix: Correction,
    offset: float,
    least: float,
    oval: Array,
    radii: tuple[float, float],
    work: Workspace,
    image: Array,
) -> tuple[int, int, int]:
    """Write the light less `offset` into `image`, at least between the `radii` of `oval`, which is `Oval.terms`.

    Pixels that are bad, are not numbers, or are spikes by `least` are left NaN, for `fill`. It gives the number of
    tiles; of those pixels, or -1 if there are too many; and of the pixels among them that were not numbers.
    """
    (height, width), scratch, rough = image.shape, np.empty(WIDTH, f32), np.empty(len(work.tiles), np.int32)
    top, bottom = rows_of(oval, radii[1], height)
    tiles = suspects = 0
    for y in range(top - top % CELL, bottom, CELL):
        a, b, c, d = chords(oval, y, y + CELL - 1, radii[0], radii[1], width)
        a, c = a - a % WIDTH if a < b else b, c - c % WIDTH if c < d else d
        for first, last in ((a, b), (max(c, b + -b % WIDTH) if a < b else c, d)):
            for x in range(first, last, WIDTH):
                work.tiles[tiles, 0], work.tiles[tiles, 1] = x, y
                tiles += 1
    suspects = _correct_tiles(counts, fix, offset, f32(least), work, tiles, image, rough, scratch)
    faulty, missing = _find_faulty(image, fix, work, rough[:suspects], least, oval, radii)
    for i in range(faulty):
        y, x = divmod(work.faulty[i], width)
        image[y, x] = np.nan
    for i in range(faulty):
        y, x = divmod(work.faulty[i], width)
        work.tops[y // CELL, x // WIDTH] = _sound_top(counts, fix, image, x - x % WIDTH, y - y % CELL)
    return tiles, faulty, missing


@helper
def _correct_tiles(
    counts: Array,
    fix: Correction,
    offset: float,
    least: f32,
    work: Workspace,
    tiles: int,
    image: Array,
    rough: Array,
    scratch: Array,
) -> int:
    """List in `rough` the tiles that may hold a spike, since a column of theirs bends by `least`, and count them."""
    (height, width), (x0, y0, x1, y1) = image.shape, fix.picture
    ground = row_background(fix, image.shape, 0, offset)
    grounds, band, suspects = (ground, ground, ground, ground), -1, 0
    for tile in range(tiles):
        x, y = np.int64(work.tiles[u64(tile), 0]), np.int64(work.tiles[u64(tile), 1])
        if y != band:
            band, shape = y, image.shape
            grounds = (
                row_background(fix, shape, y, offset),
                row_background(fix, shape, y + 1, offset),
                row_background(fix, shape, y + 2, offset),
                row_background(fix, shape, y + 3, offset),
            )
        ahead = u64(min(tile + 24, tiles - 1))
        fetch = (work.tiles[ahead, 1] + fix.corner[1]) * counts.shape[1] + work.tiles[ahead, 0] + fix.corner[0]
        for row in range(CELL):
            simd.prefetch(counts, fetch + row * counts.shape[1] + WIDTH - 1)
            simd.prefetch(image, (work.tiles[ahead, 1] + row) * width + work.tiles[ahead, 0] + WIDTH - 1)
        if not (x0 <= x and x + WIDTH <= x1 and y0 <= y and y + CELL <= y1):
            _correct_rim(counts, fix, offset, x, y, work, image, scratch)
            rough[suspects], suspects = tile, suspects + 1
            continue
        raw_a, a = light_at(counts, fix, width, x, y, grounds[0], scratch)
        raw_b, b = light_at(counts, fix, width, x, y + 1, grounds[1], scratch)
        raw_c, c = light_at(counts, fix, width, x, y + 2, grounds[2], scratch)
        raw_d, d = light_at(counts, fix, width, x, y + 3, grounds[3], scratch)
        for row, each in enumerate((a, b, c, d)):
            simd.store(image, (y + row) * width + x, each)
        tops = simd.maximum(simd.maximum(raw_a, raw_b), simd.maximum(raw_c, raw_d))
        work.tops[u64(y // CELL), u64(x // WIDTH)] = simd.largest(tops)
        sums = simd.halve(simd.halve((a + b) + (c + d)))
        simd.store(work.cells, y // CELL * work.cells.shape[1] + x // CELL, sums * (1 / CELL**2))
        bend = simd.maximum(simd.absolute(a + c - 2 * b), simd.absolute(b + d - 2 * c))
        rough[u64(suspects)] = tile
        suspects += simd.any_less(least, bend) or not math.isfinite(simd.total(sums))
    return suspects


@helper
def _correct_rim(
    counts: Array, fix: Correction, offset: float, x: int, y: int, work: Workspace, image: Array, scratch: Array
) -> None:
    """A tile that reaches beyond the picture."""
    (height, width), (x0, y0, x1, y1) = image.shape, fix.picture
    for row in range(y, min(y + CELL, height)):
        ground = row_background(fix, image.shape, row, offset)
        simd.store(scratch, 0, light_at(counts, fix, width, x, row, ground, scratch)[1])
        for column in range(x, min(x + WIDTH, width)):
            image[row, column] = scratch[column - x] if x0 <= column < x1 and y0 <= row < y1 else 0
    for column in range(x, x + WIDTH, CELL):
        _average_cell(image, column, y, work.cells)
    work.tops[y // CELL, x // WIDTH] = _sound_top(counts, fix, image, x, y)


@helper
def _average_cell(image: Array, x: int, y: int, cells: Array) -> None:
    """That which holds the pixel (x, y), if it is whole."""
    i, j = y // CELL, x // CELL
    if i < cells.shape[0] and j < cells.shape[1]:
        total = f32(0)
        for k in range(CELL * CELL):
            total += image[CELL * i + k // CELL, CELL * j + k % CELL]
        cells[i, j] = total / CELL**2


@helper
def _sound_top(counts: Array, fix: Correction, image: Array, x: int, y: int) -> float:
    top, (x0, y0, x1, y1) = -np.inf, fix.picture
    for row in range(max(y, y0), min(y + CELL, y1)):
        for column in range(max(x, x0), min(x + WIDTH, x1)):
            if math.isfinite(image[row, column]):
                top = max(top, np.float64(counts[row + fix.corner[1], column + fix.corner[0]]))
    return top


@helper
def _may_hold_spike(image: Array, x: int, y: int, least: float) -> bool:
    """Whether one of `WIDTH` pixels exceeds a neighbour on each of the four lines through it, or is no number."""
    height, width = image.shape
    if not (0 < y < height - 1 and 0 < x < width - WIDTH):
        return True
    at, floor = y * width + x, simd.zeros(WIDTH) - np.inf
    for step in (1, width - 1, width, width + 1):
        floor = simd.maximum(simd.minimum(simd.load(image, at - step, WIDTH), simd.load(image, at + step, WIDTH)), floor)
    values = simd.load(image, at, WIDTH)
    return bool(simd.any_less(floor + least, values) or not math.isfinite(simd.total(values)))


@kernel
def _find_faulty(
    image: Array, fix: Correction, work: Workspace, rough: Array, least: float, oval: Array, radii: tuple[float, float]
) -> tuple[int, int]:
    """Not at the annulus's very edges, where a pixel's neighbours may be those of an earlier frame."""
    (height, width), count, missing = image.shape, 0, 0
    inner, outer = radii[0] + 2 if radii[0] > 0 else -1, radii[1] - 2
    for index in fix.bad:
        if inner < radius_at(oval, index % width, index // width) < outer:
            work.faulty[count], count = index, count + 1
    for tile in rough:
        left, top = work.tiles[tile, 0], work.tiles[tile, 1]
        for y in range(top, min(top + CELL, height)):
            for x in range(left, min(left + WIDTH, width) if _may_hold_spike(image, left, y, least) else left):
                lost = not math.isfinite(image[y, x])
                if (lost or is_spike(image, y, x, least)) and inner < radius_at(oval, x, y) < outer:
                    if count == len(work.faulty):
                        return -1, 0
                    work.faulty[count], count, missing = y * width + x, count + 1, missing + lost
    return count, missing


@kernel
def fill(image: Array, faulty: Array, cells: Array) -> None:
    """Fill in the pixels that `correct` left NaN, and mend their cells."""
    fill_from_neighbours(image, faulty)
    for index in faulty:
        y, x = divmod(index, image.shape[1])
        if not math.isfinite(image[y, x]):
            image[y, x] = 0
    for index in faulty:
        _average_cell(image, index % image.shape[1], index // image.shape[1], cells)
