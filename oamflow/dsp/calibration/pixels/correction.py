"""Repeat on later frames, or on an annulus of them, the corrections that the search of one frame found."""

import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.defects import fill_from_neighbours, is_spike
from oamflow.numerics import simd
from oamflow.numerics.ellipse import chords, radius_at, rows_of
from oamflow.numerics.kernel import helper, kernel

f32, u64 = np.float32, np.uint64
CELL = 4  # Pixels a side.
WIDTH = 16  # Of a tile, which is one cell high.
RIM = 1.5  # Pixels at the annulus's edges, which are not searched for faults.
_AHEAD = 56  # Tiles between the one that is corrected and the one that is fetched.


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
    listed: Array  # [2, tile]: those that may hold a spike, and those with high counts.
    faulty: Array  # The flat indices of the pixels that are to be filled in.

    @staticmethod
    def of(shape: tuple[int, ...], most_faulty: int) -> "Workspace":
        count = (shape[0] // CELL + 1) * (shape[1] // WIDTH + 2) + _AHEAD
        cells, tiles = np.zeros((shape[0] // CELL, shape[1] // CELL), f32), np.zeros((count, 2), np.int32)
        return Workspace(cells, tiles, np.zeros((2, count), np.int32), np.zeros(most_faulty, np.int64))


@helper
def row_background(fix: Correction, shape: tuple[int, int], y: int, offset: float) -> Any:
    """What is added to sign · counts along one row, as a polynomial in the column with the lowest power first."""
    c, v = fix.background, (2 * y + 1) / shape[0] - 1
    scale, start = 2 / shape[1], 1 / shape[1] - 1
    constant, slope = c[0] + v * (c[2] + v * c[5]) + fix.sign * offset, c[1] + v * c[4]
    terms = constant + start * (slope + start * c[3]), scale * (slope + 2 * start * c[3]), c[3] * scale**2
    return f32(-fix.sign * terms[0]), f32(-fix.sign * terms[1]), f32(-fix.sign * terms[2])


@helper
def light_of(counts: Any, fix: Correction, at: int, column: Any, ground: Any) -> Any:
    """From a vector of counts to their light. `at` is the first one's flat index in the image, and `column` their x."""
    if fix.dark.size:
        counts = counts - simd.load(fix.dark, at, WIDTH)
    if fix.gains.size:
        counts = counts / simd.load(fix.gains, at, WIDTH)
    return counts * fix.sign + (ground[0] + column * (ground[1] + column * ground[2]))


@kernel
def correct(
    counts: Array,
    fix: Correction,
    offset: float,
    limits: tuple[float, float],
    oval: Array,
    radii: tuple[float, float],
    work: Workspace,
    image: Array,
) -> tuple[int, int, int]:
    """Write the light less `offset` into `image`, at least between the `radii` of `oval`, which is `Oval.terms`.

    `limits` are the `least` of `is_spike`, and the counts above which a tile is listed as high. Pixels that are bad,
    are not numbers or are spikes are left NaN, for `fill`. It gives the number of high tiles; of those pixels,
    or -1 if there are too many; and of the pixels among them that were not numbers.
    """
    (height, width), tiles = image.shape, 0
    top, bottom = rows_of(oval, radii[1], height)
    for y in range(top - top % CELL, bottom, CELL):
        x, gap, resume, last = chords(oval, y, y + CELL - 1, radii[0], radii[1], width)
        x, resume = x - x % CELL, resume - resume % CELL
        while x < last:
            if gap <= x < resume:
                x = resume
                continue
            work.tiles[tiles, 0], work.tiles[tiles, 1] = x, y
            tiles, x = tiles + 1, x + WIDTH
    rough, high = _correct_tiles(counts, fix, offset, limits, work, tiles, image)
    faulty, missing = _find_faulty(image, fix, work, work.listed[0, :rough], limits[0], oval, radii)
    for i in range(faulty):
        image[work.faulty[i] // width, work.faulty[i] % width] = np.nan
    return high, faulty, missing


@helper
def _correct_tiles(
    counts: Array,
    fix: Correction,
    offset: float,
    limits: tuple[float, float],
    work: Workspace,
    tiles: int,
    image: Array,
) -> tuple[int, int]:
    """List and count the tiles that may hold a spike, since a column of theirs bends enough, and the high ones."""
    width, stride, (x0, y0, x1, y1) = image.shape[1], counts.shape[1], fix.picture
    corner, least, bright = fix.corner[1] * stride + fix.corner[0], f32(limits[0]), f32(limits[1])
    tile = rough = high = 0
    while tile < tiles:
        y, shape = int(work.tiles[u64(tile), 1]), image.shape
        first, second = row_background(fix, shape, y, offset), row_background(fix, shape, y + 1, offset)
        third, fourth = row_background(fix, shape, y + 2, offset), row_background(fix, shape, y + 3, offset)
        furthest = x1 - WIDTH if y0 <= y <= y1 - CELL else -1
        while tile < tiles and work.tiles[u64(tile), 1] == y:
            x, ahead = int(work.tiles[u64(tile), 0]), u64(tile + _AHEAD)
            fetch = corner + work.tiles[ahead, 1] * stride + work.tiles[ahead, 0]
            for row in range(CELL):
                simd.prefetch(counts, fetch + row * stride)
                simd.prefetch(counts, fetch + row * stride + WIDTH - 1)
            work.listed[0, u64(rough)] = work.listed[1, u64(high)] = tile
            tile += 1
            if not x0 <= x <= furthest:
                _correct_rim(counts, fix, offset, x, y, work.cells, image)
                rough, high = rough + 1, high + 1
                continue
            source, at, column = corner + y * stride + x, y * width + x, simd.load(simd.COUNTING, 0, WIDTH) + x
            a, b = simd.load(counts, source, WIDTH), simd.load(counts, source + stride, WIDTH)
            c, d = simd.load(counts, source + 2 * stride, WIDTH), simd.load(counts, source + 3 * stride, WIDTH)
            high += simd.any_less(bright, simd.maximum(simd.maximum(a, b), simd.maximum(c, d)))
            a, b = light_of(a, fix, at, column, first), light_of(b, fix, at + width, column, second)
            c, d = light_of(c, fix, at + 2 * width, column, third), light_of(d, fix, at + 3 * width, column, fourth)
            for row, each in enumerate((a, b, c, d)):
                simd.store(image, at + row * width, each)
            sums = simd.halve(simd.halve((a + b) + (c + d)))
            simd.store(work.cells, y // CELL * work.cells.shape[1] + x // CELL, sums * (1 / CELL**2))
            # Both tests fail for NaN, which so counts as a bend.
            bend = simd.where_less(simd.absolute(a + c - 2 * b), least, simd.absolute(b + d - 2 * c), np.inf)
            rough += not simd.all_less(bend, least)
    return rough, high


@helper
def _correct_rim(counts: Array, fix: Correction, offset: float, x: int, y: int, cells: Array, image: Array) -> None:
    """A tile that reaches beyond the picture, pixel by pixel."""
    (height, width), (x0, y0, x1, y1) = image.shape, fix.picture
    for row in range(y, min(y + CELL, height)):
        ground = row_background(fix, image.shape, row, offset)
        for column in range(x, min(x + WIDTH, width)):
            value = f32(counts[u64(row + fix.corner[1]), u64(column + fix.corner[0])])
            value -= fix.dark[row, column] if fix.dark.size else f32(0)
            value /= fix.gains[row, column] if fix.gains.size else f32(1)
            value = value * fix.sign + ground[0] + column * (ground[1] + column * ground[2])
            image[u64(row), u64(column)] = value if x0 <= column < x1 and y0 <= row < y1 else 0
    for column in range(x, x + WIDTH, CELL):
        _average_cell(image, column, y, cells)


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
def _may_hold_spike(image: Array, x: int, y: int, least: float) -> bool:
    """Whether one of `WIDTH` pixels exceeds a neighbour on each of the four lines through it, or is no number."""
    height, width = image.shape
    if not (0 < y < height - 1 and 0 < x < width - WIDTH):
        return True
    at, floor = y * width + x, simd.zeros(WIDTH) - np.inf
    for step in (1, width - 1, width, width + 1):
        floor = simd.maximum(
            simd.minimum(simd.load(image, at - step, WIDTH), simd.load(image, at + step, WIDTH)), floor
        )
    values = simd.load(image, at, WIDTH)
    return bool(simd.any_less(floor + least, values) or not math.isfinite(simd.total(values)))


@helper
def is_within(oval: Array, radii: tuple[float, float], x: int, y: int) -> bool:
    """Whether a pixel is clear of the annulus's edges, beyond which the image may hold an earlier frame."""
    return bool((radii[0] + RIM if radii[0] > 0 else -1) < radius_at(oval, x, y) < radii[1] - RIM)


@kernel
def is_in_annulus(pixels: Array, width: int, oval: Array, radii: tuple[float, float]) -> Array:
    """`is_within`, for flat indices."""
    within = np.empty(len(pixels), np.bool_)
    for i, index in enumerate(pixels):
        within[i] = is_within(oval, radii, index % width, index // width)
    return within


@kernel
def _find_faulty(
    image: Array, fix: Correction, work: Workspace, rough: Array, least: float, oval: Array, radii: tuple[float, float]
) -> tuple[int, int]:
    (height, width), count, missing = image.shape, 0, 0
    for index in fix.bad:
        if is_within(oval, radii, index % width, index // width):
            work.faulty[count], count = index, count + 1
    for tile in rough:
        left, top = work.tiles[tile, 0], work.tiles[tile, 1]
        for y in range(top, min(top + CELL, height)):
            for x in range(left, min(left + WIDTH, width) if _may_hold_spike(image, left, y, least) else left):
                lost = not math.isfinite(image[y, x])
                if (lost or is_spike(image, y, x, least)) and is_within(oval, radii, x, y):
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


@kernel
def halved(cells: Array) -> Array:
    """Cells of twice the side: the mean of each 2 × 2."""
    out = np.empty((cells.shape[0] // 2, cells.shape[1] // 2), f32)
    for i in range(len(out)):
        upper, lower, row = cells[2 * i], cells[2 * i + 1], out[i]
        for j in range(len(row)):
            row[j] = (upper[2 * j] + upper[2 * j + 1] + lower[2 * j] + lower[2 * j + 1]) * f32(0.25)
    return out
