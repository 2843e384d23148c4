"""The polar sampler's kernel: sum a zone's pixels by azimuth, about any centre and with no table of pixels.

Adding each pixel to its nearest angular bin would give the bins unequal numbers of pixels. The offset, which with 128
modes is 128 times one mode's swing, would then leak into the modes. So each pixel keeps its exact azimuth. A small
*square* of pixels is added to one bin as eight *moments*: the sums of counts · tᵐ, where t is a pixel's azimuth from
the bin's middle. A short filter then turns the bins' moments into samples. A *tile* is sixteen squares, eight across
and two down, which are the lanes of one vector.
"""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.ellipse import CX, CY, XX, XY, YY, column_ranges, edge_clearance, row_range
from oamflow.numerics.interpolation import bilinear
from oamflow.numerics.kernel import helper, kernel
from oamflow.numerics.polar import azimuth_in_turns

f32, u64 = np.float32, np.uint64
MOMENTS, TAPS = 8, 16
# One zone for the kernel: the fields of its `Zone`; `reach`, the samples from a bin's middle to its furthest pixel;
# `start`, where its profile begins in the output; `samples`, a multiple of 4; and the `side` of its squares in pixels.
ZONE_RECORD = np.dtype(
    [
        *((name, np.float64) for name in ("inner", "rise_end", "fall_start", "outer", "reach")),
        *((name, np.int64) for name in ("start", "samples", "side")),
    ]
)
_ACROSS, _DOWN, _LANES = 8, 2, 16  # A tile's squares.
_SQUARES = np.array([np.arange(_LANES) % _ACROSS, np.arange(_LANES) // _ACROSS], f32)
# Without AVX-512, the moments of sixteen lanes would not fit in the registers, so a tile's two rows are taken in turn.
_WIDTH, _transposed = (_LANES, simd.transposed) if simd.HAS_SIXTEEN_LANES else (_ACROSS, simd.transposed_square)
_PARTS = _LANES // _WIDTH
_GROUP_TILES = 8  # Tiles that go through each stage together.
_PREFETCH_TILES = 8  # How many tiles ahead the pixels are prefetched.
_CIRCLE_POINTS = 127  # A prime, so that few harmonics look like a constant on them.
_EDGE_FADE = 6.0  # The distance from the frame's edge, in pixels, over which the opposite side takes over.


@kernel
def sum_zones(image: Array, ellipse: Array, zones: Array, taps: Array, table: Array, out: Array) -> None:
    """Write each zone's angular profile into `out`, in summed counts per sample.

    `ellipse` is `Ellipse.coefficients`, `zones` holds a `ZONE_RECORD` for each zone, and `taps` is [zone, moment, tap].
    `table` is scratch space for the moments of the longest profile and one more bin. It is zero before and after.
    """
    counts, pixels = simd.empty(_GROUP_TILES * _LANES * 16), image.reshape(-1).view(np.uint8)
    scratch, bins = simd.empty(_GROUP_TILES * _LANES * MOMENTS), np.empty(_GROUP_TILES * _LANES, np.int32)
    near = low = -1.0
    for i in range(len(zones)):
        zone = zones[i]
        # An offset that depends only on radius would cancel on a fine enough grid, but the zone's edges are too sharp
        # for pixels. So subtract a + b·r², fitted to the mean light at both edges.
        far = (zone.fall_start + zone.outer) / 2
        high = low if far == near else _mean_on_circle(image, ellipse, far)  # The zone before may share that edge.
        near = max(0.0, (zone.inner + zone.rise_end) / 2)
        low = _mean_on_circle(image, ellipse, near)
        offset = (low * far**2 - high * near**2) / (far**2 - near**2), (high - low) / (far**2 - near**2)
        tiles, cut = _list_tiles(image.shape, ellipse, zone), edge_clearance(image.shape, ellipse, zone.outer) < -0.5
        for first in range(0, len(tiles), _GROUP_TILES):
            stop = min(first + _GROUP_TILES, len(tiles))
            for tile in range(first, stop):
                _copy_tile(image, tiles[tile, 0], tiles[tile, 1], zone.side, counts, tile - first)
            frame = image.shape[1], image.shape[0], image.itemsize, pixels
            _add_tiles(tiles, first, stop, counts, frame, ellipse, zone, offset, cut, scratch, bins, table)
        _moments_to_samples(table, taps[i], cut, out[zone.start : zone.start + zone.samples])


@kernel
def _list_tiles(shape: tuple[int, int], ellipse: Array, zone: Any) -> Array:
    """[tile, 2]: the x and y of the first pixel of each tile that the zone touches."""
    width, height = _ACROSS * zone.side, _DOWN * zone.side
    top, bottom = row_range(ellipse, zone.outer, shape[0])
    tiles = np.empty((((bottom - top) // height + 1) * (shape[1] // width + 2), 2), np.int32)
    count = 0
    # From the bottom up, since the rows that were written last are still in the processor's cache.
    for y in range(bottom - 1 - (bottom - 1 - top) % height, top - 1, -height):
        x, gap, resume, last = column_ranges(ellipse, y, y + height - 1, zone.inner, zone.outer, shape[1])
        while x < last:
            if gap <= x < resume:
                x = resume
                continue
            tiles[count, 0], tiles[count, 1] = x, y
            count, x = count + 1, x + width
    return tiles[:count]


@helper
def _mean_on_circle(image: Array, ellipse: Array, radius: float) -> float:
    """Estimate the mean of an image on a circle, from those of its points that are inside the frame."""
    point, turn = complex(radius, 0), np.exp(2j * np.pi / _CIRCLE_POINTS)
    total, seen = 0.0, 0
    for _ in range(_CIRCLE_POINTS):
        x = ellipse[CX] + ellipse[YY] * point.real - ellipse[XY] * point.imag
        y = ellipse[CY] + ellipse[XX] * point.imag - ellipse[XY] * point.real
        point *= turn
        if 0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1:
            total, seen = total + bilinear(image, x, y), seen + 1
    return total / max(seen, 1)


@helper
def _smoothstep(x: Any) -> Any:
    x = simd.minimum(simd.maximum(x, 0), 1)
    return x * x * (3 - 2 * x)


@helper
def _cut_weight(x: Any, y: Any, frame: Any) -> Any:
    """A pixel's weight in a zone that the frame cuts. With the pixel opposite, the weights add up to 2."""
    left, right, top, bottom, steepness = frame
    own = simd.minimum(simd.minimum(left + x, right - x), simd.minimum(top + y, bottom - y))
    opposite = simd.minimum(simd.minimum(left - x, right + x), simd.minimum(top - y, bottom + y))
    own, opposite = _smoothstep(own * steepness), _smoothstep(opposite * steepness)
    return 2 * own / simd.maximum(own + opposite, 1e-9)


@helper
def _copy_tile(image: Array, x: int, y: int, side: int, out: Array, slot: int) -> None:
    """Copy a tile to `out` as float32 [row in the square, column in the square, lane], with zeros beyond the frame."""
    (rows, columns), at = image.shape, slot * side * side * _LANES
    if x + _ACROSS * side > columns or y + _DOWN * side > rows:
        for j in range(side):
            for i in range(side):
                for lane in range(_LANES):
                    row, column = y + lane // _ACROSS * side + j, x + lane % _ACROSS * side + i
                    inside = row < rows and column < columns
                    out[u64(at + (j * side + i) * _LANES + lane)] = image[u64(row), u64(column)] if inside else 0
        return
    if side == 1:
        simd.store(out, at, simd.load(image, (y * columns + x, (y + 1) * columns + x), _ACROSS))
        return
    for j in range(side):
        upper, lower = (y + j) * columns + x, (y + j + side) * columns + x
        a, c = simd.load(image, upper, 16), simd.load(image, lower, 16)
        if side == 2:
            simd.store(out, at + 32 * j, simd.join(simd.evens(a, c), simd.odds(a, c)))
            continue
        b, d = simd.load(image, upper + 16, 16), simd.load(image, lower + 16, 16)
        a, b, c, d = simd.evens(a, b), simd.odds(a, b), simd.evens(c, d), simd.odds(c, d)
        simd.store(out, at + 64 * j, simd.join(simd.evens(a, c), simd.evens(b, d)))
        simd.store(out, at + 64 * j + 32, simd.join(simd.odds(a, c), simd.odds(b, d)))


@helper
def _add_tiles(
    tiles: Array,
    first: int,
    stop: int,
    counts: Array,
    frame: tuple[int, int, int, Array],
    ellipse: Array,
    zone: Any,
    offset: tuple[float, float],
    cut: bool,
    scratch: Array,
    bins: Array,
    table: Array,
) -> None:
    """Add the moments of the tiles `first` to `stop`, whose pixels are in `counts`, to their bins in `table`.

    `frame` holds the image's width, height, bytes per pixel and raw bytes. `offset` is the (a, b) of a + b·r², and
    `cut` says whether the frame cuts the zone. The work is done in short stages, so that the processor can overlap
    several tiles.
    """
    side, half, (width, height, size, pixels) = zone.side, f32((zone.side - 1) / 2), frame
    a, b, c, x0, y0 = f32(ellipse[XX]), f32(ellipse[XY]), f32(ellipse[YY]), ellipse[CX] - half, ellipse[CY] - half
    across, down = simd.load(_SQUARES, 0, _WIDTH) * side, simd.load(_SQUARES, _LANES, _WIDTH) * side
    slots = (stop - first) * _PARTS
    # Each square's direction and radius in the round beam.
    for slot in range(slots):
        x, y = _square_centers(tiles, first, slot, side, across, down, x0, y0)
        u, v = a * x + b * y, b * x + c * y
        r = simd.sqrt(u * u + v * v + 1e-12)
        inverse = 1 / r
        for k, each in enumerate((u * inverse, v * inverse, r, inverse)):
            simd.store(scratch, (MOMENTS * slot + k) * _WIDTH, each)
    # Each square's bin, and its azimuth t within that bin.
    samples, unit, scale = f32(zone.samples), f32(1 / zone.reach), f32(zone.samples / zone.reach / (2 * np.pi))
    for slot in range(slots):
        at = MOMENTS * slot * _WIDTH
        quarter, rest = azimuth_in_turns(simd.load(scratch, at, _WIDTH), simd.load(scratch, at + _WIDTH, _WIDTH))
        below = simd.floor(rest * samples)
        simd.store(bins, slot * _WIDTH, quarter * (MOMENTS * samples) + below * MOMENTS)
        simd.store(scratch, at + 4 * _WIDTH, (rest * samples - below) * unit - 0.5 * unit)

    # Each square's moments. Only those near the zone's edges, or in a cut zone, need weights.
    left, top = f32(ellipse[CX] + 0.5), f32(ellipse[CY] + 0.5)
    edges = left, f32(width) - left, top, f32(height) - top, f32(1 / _EDGE_FADE)
    rise, fall = 1 / (zone.rise_end - zone.inner), 1 / (zone.fall_start - zone.outer)
    fades = f32(rise), f32(-zone.inner * rise), f32(fall), f32(-zone.outer * fall)
    margin = half * (max(a, c) + abs(b)) * f32(1.42)
    flat = f32(zone.rise_end) + margin, f32(zone.fall_start) - margin
    for slot in range(slots):
        tile, part = slot // _PARTS, slot % _PARTS
        ahead = min(first + tile + _PREFETCH_TILES, len(tiles) - 1)
        fetch = ((tiles[ahead, 1] + part * side) * width + tiles[ahead, 0]) * size
        for row in range(_DOWN // _PARTS * side):
            simd.prefetch(pixels, fetch + row * width * size)
            simd.prefetch(pixels, fetch + row * width * size + _ACROSS * side * size - 1)
            if size > 2:
                simd.prefetch(pixels, fetch + row * width * size + _ACROSS * side * size // 2)
        at = MOMENTS * slot * _WIDTH
        cos, sin = simd.load(scratch, at, _WIDTH), simd.load(scratch, at + _WIDTH, _WIDTH)
        r, inverse = simd.load(scratch, at + 2 * _WIDTH, _WIDTH), simd.load(scratch, at + 3 * _WIDTH, _WIDTH)
        turn = inverse * scale
        steps = a * cos + b * sin, b * cos + c * sin, (b * cos - a * sin) * turn, (c * cos - b * sin) * turn
        square = r, inverse, simd.load(scratch, at + 4 * _WIDTH, _WIDTH), r * (f32(0.5) / (scale * scale)), steps
        start, level = tile * side * side * _LANES + part * _WIDTH, (offset[0] - offset[1] * r * r, 2 * offset[1] * r)
        if cut:
            x, y = _square_centers(tiles, first, slot, side, across, down, x0, y0)
            sums = _moments(counts, start, side, square, level, fades, (x, y, edges))
        elif simd.any_less(r, flat[0]) or simd.any_less(flat[1], r):
            sums = _moments(counts, start, side, square, level, fades, None)
        else:
            sums = _moments(counts, start, side, square, level, None, None)
        for k, each in enumerate(_transposed(sums)):
            simd.store(scratch, at + k * _WIDTH, each)

    # Add the moments to the bins lane by lane, so that successive squares seldom wait for each other at one bin.
    for lane in range(_ACROSS):
        for at in range(lane, _LANES * (stop - first), _ACROSS):
            simd.add_to(table, bins[u64(at)], simd.load(scratch, MOMENTS * at, MOMENTS))


@helper
def _square_centers(
    tiles: Array, first: int, slot: int, side: int, across: Any, down: Any, x0: float, y0: float
) -> Any:
    """The x and y of the squares in one part of a tile, from the beam's centre."""
    tile, part = first + slot // _PARTS, slot % _PARTS
    return across + (tiles[tile, 0] - x0), down + (tiles[tile, 1] + part * side - y0)


@helper
def _moments(counts: Array, start: int, side: int, square: Any, level: Any, fades: Any, cut: Any) -> Any:
    """The eight moments of each square of a tile. The tests of `fades` and `cut` for None are made at compile time.

    `square` describes each square's middle: its radius, the inverse of that, its t, the gain in radius per t² along the
    tangent, and the changes in radius and in t for a step in x and in y. From these, each pixel's radius and t are
    right to second order. `level` is the offset to subtract, as a linear function of the radius.
    """
    r, inverse, middle, bend, (r_across, r_down, t_across, t_down) = square
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = m7 = simd.zeros(_WIDTH)
    half = f32((side - 1) / 2)
    for j in range(side):
        dy = f32(j) - half
        radius, turn = r + r_down * dy - r_across * half, t_down * dy - t_across * half
        for i in range(side):
            value = simd.load(counts, start + (j * side + i) * _LANES, _WIDTH) - (radius * level[1] + level[0])
            if fades is not None:
                exact = radius + turn * turn * bend
                weight = _smoothstep(simd.minimum(exact * fades[0] + fades[1], exact * fades[2] + fades[3]))
                if cut is not None:
                    weight = weight * _cut_weight(cut[0] + (f32(i) - half), cut[1] + dy, cut[2])
                value = simd.where_less(0, weight, weight * value, 0)  # Outside the zone, even NaN gives 0.
            t = middle + turn * (2 - radius * inverse)
            square_t = t * t
            second = value * square_t
            fourth = second * square_t
            sixth = fourth * square_t
            m0, m2, m4, m6 = m0 + value, m2 + second, m4 + fourth, m6 + sixth
            m1, m3, m5, m7 = m1 + value * t, m3 + second * t, m5 + fourth * t, m7 + sixth * t
            radius, turn = radius + r_across, turn + t_across
    return m0, m1, m2, m3, m4, m5, m6, m7


@kernel
def _moments_to_samples(table: Array, taps: Array, cut: bool, profile: Array) -> None:
    """Filter the bins' moments in `table` into `profile`, and clear the table. Tap 7 is the sample at a bin's start."""
    samples, zero = len(profile), simd.zeros(TAPS)
    simd.add_to(table, 0, simd.load(table, MOMENTS * samples, MOMENTS))  # An azimuth may round up to a whole turn.
    line, pending = np.empty(samples + TAPS, f32), zero
    for k in range(samples):
        fresh = zero
        for m in range(MOMENTS):
            fresh += table[u64(MOMENTS * k + m)] * simd.load(taps, TAPS * m, TAPS)
        pending = simd.plus(simd.slide(pending, zero), fresh)
        line[u64(k)] = simd.first(pending)
    simd.store(line, samples - 1, pending)
    table[: MOMENTS * (samples + 1)] = 0
    before = TAPS // 2 - 1
    for k in range(samples):
        profile[k] = line[u64(k + before)]
    for k in range(before):
        profile[(k - before) % samples] += line[k]
    for k in range(TAPS // 2):
        profile[k % samples] += line[samples + before + k]
    if cut:  # Only the sum of opposite pixels is known.
        half = samples // 2
        for k in range(half):
            profile[k] = profile[k + half] = (profile[k] + profile[k + half]) / 2
