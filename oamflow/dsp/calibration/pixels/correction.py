"""Apply the corrections that the search of one frame found to later frames, or to an annulus of them.

The work is done in *tiles* of `TILE_WIDTH` × `CELL_SIDE` pixels. The same pass bins the light into square *cells*, and
lists the tiles that need a closer look for spikes or saturation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.defects import fill_from_neighbours, is_spike
from oamflow.numerics import simd
from oamflow.numerics.ellipse import column_ranges, radius_at, row_range
from oamflow.numerics.kernel import helper, kernel

f32, u64 = np.float32, np.uint64
CELL_SIDE = 4  # In pixels.
TILE_WIDTH = 16  # In pixels. A tile is one cell high.
ANNULUS_RIM = 1.5  # The pixels within this distance of the annulus's edges are not searched for faults.
_PREFETCH_TILES = 56  # How many tiles ahead the counts are prefetched.


class Correction(NamedTuple):
    """light = sign · ((counts − dark) / gains − background), within the sensor's region of interest."""

    corner: tuple[int, int]  # The x and y of the region's first pixel on the sensor.
    dark: Array  # [y, x] of float32, or empty.
    gains: Array  # [y, x] of float32, or empty.
    background: Array  # The coefficients of 1, x, y, x², xy and y², where both run from -1 to 1.
    sign: float  # -1 for a negative, and otherwise 1.
    picture: tuple[int, int, int, int]  # x0, y0, x1, y1. Outside it is a stamp or a border, and the light is 0.
    bad: Array  # The flat indices of pixels that are known to be faulty.
    period: int  # 2 for a colour mosaic, and otherwise 1.


class Workspace(NamedTuple):
    """The arrays that `correct_annulus` fills besides the image. They are valid only within the annulus."""

    cells: Array  # [y, x]: the mean light in each whole cell.
    tiles: Array  # [tile, 2]: the x and y of each tile that was corrected.
    listed: Array  # [2, n]: the indices of the tiles that may hold a spike, and of those with high counts.
    faulty: Array  # The flat indices of the pixels that are to be filled in.

    @staticmethod
    def allocate(shape: tuple[int, ...], max_faulty: int) -> "Workspace":
        """Make a workspace for images of this `shape`, with up to `max_faulty` faulty pixels."""
        count = (shape[0] // CELL_SIDE + 1) * (shape[1] // TILE_WIDTH + 2) + _PREFETCH_TILES
        cells, tiles = np.zeros((shape[0] // CELL_SIDE, shape[1] // CELL_SIDE), f32), np.zeros((count, 2), np.int32)
        return Workspace(cells, tiles, np.zeros((2, count), np.int32), np.zeros(max_faulty, np.int64))


@helper
def row_background(correction: Correction, shape: tuple[int, int], y: int, offset: float) -> Any:
    """The term to add to sign · counts along row `y`, which removes the background and a further `offset`.

    It is a quadratic in the column, returned as three coefficients with the lowest power first.
    """
    c, v = correction.background, (2 * y + 1) / shape[0] - 1
    scale, start = 2 / shape[1], 1 / shape[1] - 1
    constant, slope = c[0] + v * (c[2] + v * c[5]) + correction.sign * offset, c[1] + v * c[4]
    terms = constant + start * (slope + start * c[3]), scale * (slope + 2 * start * c[3]), c[3] * scale**2
    return f32(-correction.sign * terms[0]), f32(-correction.sign * terms[1]), f32(-correction.sign * terms[2])


@helper
def counts_to_light(counts: Any, correction: Correction, at: int, column: Any, background: Any) -> Any:
    """Correct a vector of counts. `at` is the first one's flat index in the image, and `column` holds their x.

    `background` is what `row_background` returned for their row.
    """
    if correction.dark.size:
        counts = counts - simd.load(correction.dark, at, TILE_WIDTH)
    if correction.gains.size:
        counts = counts / simd.load(correction.gains, at, TILE_WIDTH)
    return counts * correction.sign + (background[0] + column * (background[1] + column * background[2]))


@kernel
def correct_annulus(
    counts: Array,
    correction: Correction,
    offset: float,
    limits: tuple[float, float],
    ellipse: Array,
    radii: tuple[float, float],
    work: Workspace,
    image: Array,
) -> tuple[int, int, int]:
    """Write the light less `offset` into `image`, at least between `radii`. `ellipse` is `Ellipse.coefficients`.

    `limits` holds the threshold for `is_spike`, and the counts above which a tile is listed as high. Faulty pixels,
    which are the bad ones, the non-finite ones and the spikes, are left NaN for `fill_faulty`.

    Returns three numbers: of high tiles, of faulty pixels (or -1 if there are too many), and of non-finite pixels.
    """
    (height, width), tiles = image.shape, 0
    top, bottom = row_range(ellipse, radii[1], height)
    for y in range(top - top % CELL_SIDE, bottom, CELL_SIDE):
        x, gap, resume, last = column_ranges(ellipse, y, y + CELL_SIDE - 1, radii[0], radii[1], width)
        x, resume = x - x % CELL_SIDE, resume - resume % CELL_SIDE
        while x < last:
            if gap <= x < resume:
                x = resume
                continue
            work.tiles[tiles, 0], work.tiles[tiles, 1] = x, y
            tiles, x = tiles + 1, x + TILE_WIDTH
    rough, high = _correct_tiles(counts, correction, offset, limits, work, tiles, image)
    faulty, missing = _find_faulty(image, correction, work, work.listed[0, :rough], limits[0], ellipse, radii)
    for i in range(faulty):
        image[work.faulty[i] // width, work.faulty[i] % width] = np.nan
    return high, faulty, missing


@helper
def _correct_tiles(
    counts: Array,
    correction: Correction,
    offset: float,
    limits: tuple[float, float],
    work: Workspace,
    tiles: int,
    image: Array,
) -> tuple[int, int]:
    """Correct the first `tiles` tiles. List and count those that may hold a spike, and those with high counts.

    A tile may hold a spike if the second difference down one of its columns reaches the threshold.
    """
    width, stride, (x0, y0, x1, y1) = image.shape[1], counts.shape[1], correction.picture
    corner, spike_threshold, bright = (
        correction.corner[1] * stride + correction.corner[0],
        f32(limits[0]),
        f32(limits[1]),
    )
    tile = rough = high = 0
    while tile < tiles:
        y, shape = int(work.tiles[u64(tile), 1]), image.shape
        first, second = row_background(correction, shape, y, offset), row_background(correction, shape, y + 1, offset)
        third, fourth = (
            row_background(correction, shape, y + 2, offset),
            row_background(correction, shape, y + 3, offset),
        )
        furthest = x1 - TILE_WIDTH if y0 <= y <= y1 - CELL_SIDE else -1
        while tile < tiles and work.tiles[u64(tile), 1] == y:
            x, ahead = int(work.tiles[u64(tile), 0]), u64(tile + _PREFETCH_TILES)
            fetch = corner + work.tiles[ahead, 1] * stride + work.tiles[ahead, 0]
            for row in range(CELL_SIDE):
                simd.prefetch(counts, fetch + row * stride)
                simd.prefetch(counts, fetch + row * stride + TILE_WIDTH - 1)
            work.listed[0, u64(rough)] = work.listed[1, u64(high)] = tile
            tile += 1
            if not x0 <= x <= furthest:
                _correct_edge_tile(counts, correction, offset, x, y, work.cells, image)
                rough, high = rough + 1, high + 1
                continue
            source, at, column = corner + y * stride + x, y * width + x, simd.load(simd.LANE_INDICES, 0, TILE_WIDTH) + x
            a, b = simd.load(counts, source, TILE_WIDTH), simd.load(counts, source + stride, TILE_WIDTH)
            c, d = (
                simd.load(counts, source + 2 * stride, TILE_WIDTH),
                simd.load(counts, source + 3 * stride, TILE_WIDTH),
            )
            high += simd.any_less(bright, simd.maximum(simd.maximum(a, b), simd.maximum(c, d)))
            a, b = (
                counts_to_light(a, correction, at, column, first),
                counts_to_light(b, correction, at + width, column, second),
            )
            c, d = (
                counts_to_light(c, correction, at + 2 * width, column, third),
                counts_to_light(d, correction, at + 3 * width, column, fourth),
            )
            for row, each in enumerate((a, b, c, d)):
                simd.store(image, at + row * width, each)
            sums = simd.halve(simd.halve((a + b) + (c + d)))
            simd.store(work.cells, y // CELL_SIDE * work.cells.shape[1] + x // CELL_SIDE, sums * (1 / CELL_SIDE**2))
            # Both comparisons are false for NaN, so a tile with NaN is listed too.
            bend = simd.where_less(simd.absolute(a + c - 2 * b), spike_threshold, simd.absolute(b + d - 2 * c), np.inf)
            rough += not simd.all_less(bend, spike_threshold)
    return rough, high


@helper
def _correct_edge_tile(
    counts: Array, correction: Correction, offset: float, x: int, y: int, cells: Array, image: Array
) -> None:
    """Correct a tile that reaches beyond the picture, pixel by pixel."""
    (height, width), (x0, y0, x1, y1) = image.shape, correction.picture
    for row in range(y, min(y + CELL_SIDE, height)):
        background = row_background(correction, image.shape, row, offset)
        for column in range(x, min(x + TILE_WIDTH, width)):
            value = f32(counts[u64(row + correction.corner[1]), u64(column + correction.corner[0])])
            value -= correction.dark[row, column] if correction.dark.size else f32(0)
            value /= correction.gains[row, column] if correction.gains.size else f32(1)
            value = value * correction.sign + background[0] + column * (background[1] + column * background[2])
            image[u64(row), u64(column)] = value if x0 <= column < x1 and y0 <= row < y1 else 0
    for column in range(x, x + TILE_WIDTH, CELL_SIDE):
        _average_cell(image, column, y, cells)


@helper
def _average_cell(image: Array, x: int, y: int, cells: Array) -> None:
    """Update the mean of the cell that holds the pixel (x, y), unless the frame's edge cuts that cell."""
    i, j = y // CELL_SIDE, x // CELL_SIDE
    if i < cells.shape[0] and j < cells.shape[1]:
        total = f32(0)
        for k in range(CELL_SIDE * CELL_SIDE):
            total += image[CELL_SIDE * i + k // CELL_SIDE, CELL_SIDE * j + k % CELL_SIDE]
        cells[i, j] = total / CELL_SIDE**2


@helper
def _may_hold_spike(image: Array, x: int, y: int, spike_threshold: float) -> bool:
    """Whether one of `TILE_WIDTH` pixels is not finite, or exceeds a neighbour on all four lines through it."""
    height, width = image.shape
    if not (0 < y < height - 1 and 0 < x < width - TILE_WIDTH):
        return True
    at, floor = y * width + x, simd.zeros(TILE_WIDTH) - np.inf
    for step in (1, width - 1, width, width + 1):
        floor = simd.maximum(
            simd.minimum(simd.load(image, at - step, TILE_WIDTH), simd.load(image, at + step, TILE_WIDTH)), floor
        )
    values = simd.load(image, at, TILE_WIDTH)
    return bool(simd.any_less(floor + spike_threshold, values) or not math.isfinite(simd.total(values)))


@helper
def pixel_in_annulus(ellipse: Array, radii: tuple[float, float], x: int, y: int) -> bool:
    """Whether a pixel is in the annulus and clear of its rim. Beyond that, the image may hold an earlier frame."""
    return bool((radii[0] + ANNULUS_RIM if radii[0] > 0 else -1) < radius_at(ellipse, x, y) < radii[1] - ANNULUS_RIM)


@kernel
def pixels_in_annulus(pixels: Array, width: int, ellipse: Array, radii: tuple[float, float]) -> Array:
    """Apply `pixel_in_annulus` to the flat indices `pixels` of an image of this `width`, and return a mask."""
    within = np.empty(len(pixels), np.bool_)
    for i, index in enumerate(pixels):
        within[i] = pixel_in_annulus(ellipse, radii, index % width, index // width)
    return within


@kernel
def _find_faulty(
    image: Array,
    correction: Correction,
    work: Workspace,
    rough: Array,
    spike_threshold: float,
    ellipse: Array,
    radii: tuple[float, float],
) -> tuple[int, int]:
    (height, width), count, missing = image.shape, 0, 0
    for index in correction.bad:
        if pixel_in_annulus(ellipse, radii, index % width, index // width):
            work.faulty[count], count = index, count + 1
    for tile in rough:
        left, top = work.tiles[tile, 0], work.tiles[tile, 1]
        for y in range(top, min(top + CELL_SIDE, height)):
            for x in range(
                left, min(left + TILE_WIDTH, width) if _may_hold_spike(image, left, y, spike_threshold) else left
            ):
                lost = not math.isfinite(image[y, x])
                if (lost or is_spike(image, y, x, spike_threshold)) and pixel_in_annulus(ellipse, radii, x, y):
                    if count == len(work.faulty):
                        return -1, 0
                    work.faulty[count], count, missing = y * width + x, count + 1, missing + lost
    return count, missing


@kernel
def fill_faulty(image: Array, faulty: Array, cells: Array) -> None:
    """Fill in the pixels that `correct_annulus` left NaN, at the flat indices `faulty`, and update their cells."""
    fill_from_neighbours(image, faulty)
    for index in faulty:
        y, x = divmod(index, image.shape[1])
        if not math.isfinite(image[y, x]):
            image[y, x] = 0
    for index in faulty:
        _average_cell(image, index % image.shape[1], index // image.shape[1], cells)


@kernel
def halve_cells(cells: Array) -> Array:
    """Halve the resolution of `cells` [y, x], by taking the mean of each 2 × 2."""
    out = np.empty((cells.shape[0] // 2, cells.shape[1] // 2), f32)
    for i in range(len(out)):
        upper, lower, row = cells[2 * i], cells[2 * i + 1], out[i]
        for j in range(len(row)):
            row[j] = (upper[2 * j] + upper[2 * j + 1] + lower[2 * j] + lower[2 * j + 1]) * f32(0.25)
    return out
