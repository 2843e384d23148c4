"""Quick measures of a frame. While they stay as they were when the beam was found, it need not be sought again."""

import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.correction import WIDTH, Correction, light_of, row_background
from oamflow.numerics import simd
from oamflow.numerics.ellipse import chords, radius_at, rows_of
from oamflow.numerics.interpolation import between_pixels
from oamflow.numerics.kernel import kernel

f32 = np.float32
_PAIRS = 1000  # About so many are compared for the asymmetry.


class Surroundings(NamedTuple):
    """What some rows show beyond the beam, in runs of `WIDTH` pixels. Those near the background are *quiet*."""

    level: float  # The mean of the quiet runs, in counts.
    noise: float  # The mean distance of their pixels from their run's mean.
    quiet: int
    loud: int
    stray: float  # The sum of what the others have too much or too little, over their pixels.


@kernel
def surroundings(
    counts: Array,
    fix: Correction,
    shape: tuple[int, int],
    rows: tuple[int, int],
    oval: Array,
    radii: tuple[float, float],
    level: float,
    limit: float,
) -> tuple[Any, Any, int, int, Any]:
    """The fields of `Surroundings` outside an annulus. `rows` is the first and the stride.

    A run is quiet within `limit` of the `level`, which is first as given and then as measured.
    """
    (x0, y0, x1, y1), stride = fix.picture, counts.shape[1]
    room = (shape[0] // rows[1] + 1) * (shape[1] // WIDTH + 1)
    means, spreads, count = np.empty(room, f32), np.empty(room, f32), 0
    for y in range(y0 + rows[0], y1, rows[1]):
        a, b, c, d = chords(oval, y, y, radii[0], radii[1], shape[1])
        ground, start = row_background(fix, shape, y, 0.0), (y + fix.corner[1]) * stride + fix.corner[0]
        for x in range(x0, x1 - WIDTH + 1, WIDTH):
            simd.prefetch(counts, start + 2 * rows[1] * stride + x)
            if not ((a < b and x < b and a < x + WIDTH) or (c < d and x < d and c < x + WIDTH)):
                column = simd.load(simd.COUNTING, 0, WIDTH) + x
                light = light_of(simd.load(counts, start + x, WIDTH), fix, y * shape[1] + x, column, ground)
                means[np.uint64(count)] = mean = simd.total(light) * f32(1 / WIDTH)
                spreads[np.uint64(count)] = simd.total(simd.absolute(light - mean))
                count += 1
    total, spread, quiet, near, within = f32(0), f32(0), 0, f32(level), f32(limit)
    for i in range(count):
        calm = abs(means[i] - near) <= within
        total, spread, quiet = (
            total + (means[i] if calm else f32(0)),
            spread + (spreads[i] if calm else f32(0)),
            quiet + calm,
        )
    near, stray = total / f32(quiet) if quiet else near, f32(0)
    for i in range(count):
        excess = abs(means[i] - near) - within
        stray += excess if 0 < excess < np.inf else f32(0)
    return np.float64(near), spread / (WIDTH * max(quiet, 1)), quiet, count - quiet, np.float64(WIDTH * stray)


@kernel
def asymmetry(image: Array, oval: Array, inner: float, outer: float) -> float:
    """Σ (a − b)² / Σ (a² + b²) over opposite places in an annulus: 0 for pairs, and 1 for light on one side."""
    height, width = image.shape
    stride = max(1, int(math.sqrt(math.pi * (outer**2 - inner**2) / (2 * _PAIRS)) + 0.5))
    odd, whole = 0.0, 1e-300
    for y in range(rows_of(oval, outer, height)[0], min(math.ceil(oval[1]), height), stride):
        a, b, c, d = chords(oval, y, y, inner, outer, width)
        for first, last in ((a, b), (c, d)):
            for x in range(first + (y // stride - first) % stride, last, stride):
                if 0 <= 2 * oval[1] - y < height - 1 and 0 <= 2 * oval[0] - x < width - 1:
                    own, opposite = image[y, x], between_pixels(image, 2 * oval[0] - x, 2 * oval[1] - y)
                    odd, whole = odd + (own - opposite) ** 2, whole + own**2 + opposite**2
    return odd / whole


@kernel
def brightest_edge(
    image: Array, picture: tuple[int, int, int, int], oval: Array, radii: tuple[float, float], length: int
) -> float:
    """The highest mean of so many pixels in a row along the picture's edges, of those within an annulus."""
    (x0, y0, x1, y1), brightest = picture, 0.0
    across, down = radii[1] * oval[5] + 1, radii[1] * oval[6] + 1
    if x0 + across < oval[0] < x1 - across and y0 + down < oval[1] < y1 - down:
        return brightest
    line = np.empty(max(image.shape))
    for x, y, dx, dy in ((x0, y0, 1, 0), (x0, y1 - 1, 1, 0), (x0, y0, 0, 1), (x1 - 1, y0, 0, 1)):
        total = 0.0
        for i in range(x1 - x0 if dx else y1 - y0):
            inside = radii[0] <= radius_at(oval, x + i * dx, y + i * dy) < radii[1]
            line[i] = image[y + i * dy, x + i * dx] if inside else 0
            total += line[i] - (line[i - length] if i >= length else 0)
            brightest = max(brightest, total / length)
    return brightest
