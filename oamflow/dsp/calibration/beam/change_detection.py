"""Cheap measurements of a frame. While they stay as they were at the last search, no new search is needed."""

import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.correction import TILE_WIDTH, Correction, counts_to_light, row_background
from oamflow.numerics import simd
from oamflow.numerics.ellipse import CX, CY, HALF_HEIGHT, HALF_WIDTH, column_ranges, radius_at, row_range
from oamflow.numerics.interpolation import bilinear
from oamflow.numerics.kernel import kernel

f32 = np.float32
_ASYMMETRY_SAMPLES = 1000  # Roughly how many pixels are compared with those opposite.


class Surroundings(NamedTuple):
    """What some rows show outside the beam, in runs of `TILE_WIDTH` pixels. A run near the background is *quiet*."""

    level: float  # The mean of the quiet runs, in counts.
    noise: float  # The mean absolute deviation of their pixels from their run's mean.
    quiet: int  # The number of quiet runs.
    disturbed: int  # The number of other runs.
    stray: float  # The counts by which the other runs lie beyond the limit for quiet ones, summed over their pixels.


@kernel
def measure_surroundings(
    counts: Array,
    correction: Correction,
    shape: tuple[int, int],
    rows: tuple[int, int],
    ellipse: Array,
    radii: tuple[float, float],
    level: float,
    limit: float,
) -> tuple[Any, Any, int, int, Any]:
    """Measure the corrected frame outside the annulus between `radii`, and return the fields of `Surroundings`.

    `rows` is the first row and the stride. A run is quiet if its mean is within `limit` counts of the expected `level`.
    The stray light is then measured from the quiet runs' own mean.
    """
    (x0, y0, x1, y1), stride = correction.picture, counts.shape[1]
    capacity = (shape[0] // rows[1] + 1) * (shape[1] // TILE_WIDTH + 1)
    means, deviations, count = np.empty(capacity, f32), np.empty(capacity, f32), 0
    for y in range(y0 + rows[0], y1, rows[1]):
        a, b, c, d = column_ranges(ellipse, y, y, radii[0], radii[1], shape[1])
        ground, start = (
            row_background(correction, shape, y, 0.0),
            (y + correction.corner[1]) * stride + correction.corner[0],
        )
        for x in range(x0, x1 - TILE_WIDTH + 1, TILE_WIDTH):
            simd.prefetch(counts, start + 2 * rows[1] * stride + x)
            if not ((a < b and x < b and a < x + TILE_WIDTH) or (c < d and x < d and c < x + TILE_WIDTH)):
                column = simd.load(simd.LANE_INDICES, 0, TILE_WIDTH) + x
                light = counts_to_light(
                    simd.load(counts, start + x, TILE_WIDTH), correction, y * shape[1] + x, column, ground
                )
                means[np.uint64(count)] = mean = simd.total(light) * f32(1 / TILE_WIDTH)
                deviations[np.uint64(count)] = simd.total(simd.absolute(light - mean))
                count += 1
    total, deviation, quiet, near, within = f32(0), f32(0), 0, f32(level), f32(limit)
    for i in range(count):
        is_quiet = abs(means[i] - near) <= within
        total, deviation, quiet = (
            total + (means[i] if is_quiet else f32(0)),
            deviation + (deviations[i] if is_quiet else f32(0)),
            quiet + is_quiet,
        )
    near, stray = total / f32(quiet) if quiet else near, f32(0)
    for i in range(count):
        excess = abs(means[i] - near) - within
        stray += excess if 0 < excess < np.inf else f32(0)
    return (
        np.float64(near),
        deviation / (TILE_WIDTH * max(quiet, 1)),
        quiet,
        count - quiet,
        np.float64(TILE_WIDTH * stray),
    )


@kernel
def asymmetry(image: Array, ellipse: Array, inner: float, outer: float) -> float:
    """Σ (a − b)² / Σ (a² + b²) over opposite points a, b of an annulus: 0 for pair modes, 1 for light on one side."""
    height, width = image.shape
    stride = max(1, int(math.sqrt(math.pi * (outer**2 - inner**2) / (2 * _ASYMMETRY_SAMPLES)) + 0.5))
    odd, whole = 0.0, 1e-300
    for y in range(row_range(ellipse, outer, height)[0], min(math.ceil(ellipse[CY]), height), stride):
        a, b, c, d = column_ranges(ellipse, y, y, inner, outer, width)
        for first, last in ((a, b), (c, d)):
            for x in range(first + (y // stride - first) % stride, last, stride):
                if 0 <= 2 * ellipse[CY] - y < height - 1 and 0 <= 2 * ellipse[CX] - x < width - 1:
                    own, opposite = image[y, x], bilinear(image, 2 * ellipse[CX] - x, 2 * ellipse[CY] - y)
                    odd, whole = odd + (own - opposite) ** 2, whole + own**2 + opposite**2
    return odd / whole


@kernel
def brightest_edge(
    image: Array, picture: tuple[int, int, int, int], ellipse: Array, radii: tuple[float, float], length: int
) -> float:
    """The highest mean of `length` consecutive pixels along the edges of `picture`, which is x0, y0, x1, y1.

    Pixels outside the annulus between `radii` count as 0. A high value means that the frame cuts the beam.
    """
    (x0, y0, x1, y1), brightest = picture, 0.0
    across, down = radii[1] * ellipse[HALF_WIDTH] + 1, radii[1] * ellipse[HALF_HEIGHT] + 1
    if x0 + across < ellipse[CX] < x1 - across and y0 + down < ellipse[CY] < y1 - down:
        return brightest
    line = np.empty(max(image.shape))
    for x, y, dx, dy in ((x0, y0, 1, 0), (x0, y1 - 1, 1, 0), (x0, y0, 0, 1), (x1 - 1, y0, 0, 1)):
        total = 0.0
        for i in range(x1 - x0 if dx else y1 - y0):
            inside = radii[0] <= radius_at(ellipse, x + i * dx, y + i * dy) < radii[1]
            line[i] = image[y + i * dy, x + i * dx] if inside else 0
            total += line[i] - (line[i - length] if i >= length else 0)
            brightest = max(brightest, total / length)
    return brightest
