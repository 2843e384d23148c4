"""Orthogonality restoration of a whole image: subtract an offset at each radius (Eq. 11 and 13).

The offset is measured on rings one pixel apart, and interpolated by parabolas. Linear interpolation would leave a
ripple with a period of one pixel, which beats with the pixel grid. Lengths are in pixels.
"""

import math
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler import Zone
from oamflow.dsp.sampling.restoration import OffsetMethod
from oamflow.numerics.ellipse import Ellipse, column_ranges, radius_at, row_range
from oamflow.numerics.kernel import helper, kernel

f32 = np.float32


def restored_image(
    image: Array, ellipse: Ellipse, inner: float, outer: float, subtract: OffsetMethod, black: float
) -> Array:
    """The restored image of the paper's Fig. 1d, as float32 [y, x]. It is zero outside the radii `inner` to `outer`.

    `black` is the dark level in counts, from which half the maximum is measured.
    """
    pixels, depths = _annulus_pixels(image.shape, ellipse.coefficients(), inner, outer)
    values, restored = image.take(pixels).astype(f32), np.zeros(image.shape, f32)
    offsets, _ = _ring_means(values, depths, math.ceil(outer - inner) + 1)
    if subtract == "half_max":
        offsets = _half_maxima(values, depths, offsets, f32(black))
    _subtract_offsets(values, depths, offsets, pixels, restored.reshape(-1))
    return restored


def half_max_correction(image: Array, ellipse: Ellipse, window: Zone, black: float) -> float:
    """The constant to add to a mean-subtracted, integrated profile to make it one with half the maximum subtracted.

    `window` is the radial weight of the integration, and `black` the dark level in counts.
    """
    inner = max(window.inner, 0.0)
    pixels, depths = _annulus_pixels(image.shape, ellipse.coefficients(), inner, window.outer)
    values, rings = image.take(pixels).astype(f32), math.ceil(window.outer - inner) + 1
    means, areas = _ring_means(values, depths, rings)
    areas *= window.weight(np.clip(inner + np.arange(rings), inner + 0.3, window.outer - 0.3))
    return float((means - _half_maxima(values, depths, means, f32(black))) @ areas / max(areas.sum(), 1e-9))


@kernel
def _annulus_pixels(shape: tuple[int, int], ellipse: Array, inner: float, outer: float) -> tuple[Array, Array]:
    """The flat index of each pixel in an annulus, and how far it lies beyond `inner`."""
    top, bottom = row_range(ellipse, outer, shape[0])
    capacity = min((bottom - top) * shape[1], int(math.pi * (outer + 1) ** 2 - math.pi * max(inner - 1, 0) ** 2) + 64)
    pixels, depths, count = np.empty(2 * capacity, np.int64), np.empty(2 * capacity, f32), 0
    for y in range(top, bottom):
        a, b, c, d = column_ranges(ellipse, y, y, inner, outer, shape[1])
        for first, last in ((a, b), (c, d)):
            for x in range(first, last):
                at = np.uint64(count + x - first)
                pixels[at] = y * shape[1] + x
                depths[at] = min(max(radius_at(ellipse, x, y), inner), outer - 1e-3) - inner
            count += last - first
    return pixels[:count], depths[:count]


@kernel
def _ring_means(values: Array, depths: Array, rings: int) -> tuple[Array, Array]:
    """Each ring's mean and area. A pixel is shared between the two rings beside it."""
    sums, areas = np.zeros(rings), np.zeros(rings)
    for i in range(len(values)):
        ring = np.uint32(depths[i])
        outward = depths[i] - ring
        for k, share in ((ring, 1 - outward), (np.uint32(ring + 1), outward + 0.0)):
            sums[k] += share * values[i]
            areas[k] += share
    for i in range(1, rings):
        if not areas[i]:  # This ring is outside the frame, so it repeats the last mean.
            sums[i] = 1e-9 * sums[i - 1] / max(areas[i - 1], 1e-9)
    return (sums / np.maximum(areas, 1e-9)).astype(f32), areas


@helper
def _offset_at(offsets: Array, depth: f32) -> Any:
    k = np.int64(depth)
    low, high, outward = offsets[np.uint64(k)], offsets[np.uint64(k + 1)], depth - f32(k)
    bend = (offsets[k - 1] - low - high + offsets[k + 2]) * f32(0.25) if 0 < k < len(offsets) - 2 else f32(0)
    return low + outward * (high - low + bend * (outward - f32(1)))


@kernel
def _half_maxima(values: Array, depths: Array, means: Array, black: f32) -> Array:
    """Each ring's level midway between `black` and its maximum.

    The maximum is the ring's mean, plus the largest excess of one of its pixels over the mean at that pixel's radius.
    """
    peak_excess = np.zeros_like(means)
    for i in range(len(values)):
        nearest = np.uint32(depths[i] + f32(0.5))
        peak_excess[nearest] = max(peak_excess[nearest], values[i] - _offset_at(means, depths[i]))
    return np.asarray((means + peak_excess + black) * f32(0.5))


@kernel
def _subtract_offsets(values: Array, depths: Array, offsets: Array, pixels: Array, out: Array) -> None:
    for i in range(len(values)):
        out[np.uint64(pixels[i])] = values[i] - _offset_at(offsets, depths[i])
