"""An image less its offset at each radius (Eq. 11 and 13). Lengths are in pixels.

The offset is known on rings one pixel apart, with a parabola from each to the next. Straight lines would leave
a ripple with a period of one pixel, which beats with the pixel grid.
"""

import math
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler import Zone
from oamflow.dsp.sampling.restoration import OffsetMethod
from oamflow.numerics.ellipse import Ellipse, chords, radius_at, rows_of
from oamflow.numerics.kernel import helper, kernel

f32 = np.float32


def restored_image(
    image: Array, oval: Ellipse, inner: float, outer: float, subtract: OffsetMethod, black: float
) -> Array:
    """The paper's Fig. 1d, as float32 [y, x]. It is zero outside the annulus."""
    pixels, depths = _locate(image.shape, oval.terms(), inner, outer)
    values, restored = image.take(pixels).astype(f32), np.zeros(image.shape, f32)
    offsets, _ = _ring_means(values, depths, math.ceil(outer - inner) + 1)
    if subtract == "half_max":
        offsets = _half_maxima(values, depths, offsets, f32(black))
    _put(values, depths, offsets, pixels, restored.reshape(-1))
    return restored


def half_maximum_shift(image: Array, oval: Ellipse, window: Zone, black: float) -> float:
    """What an integrated profile gains if half the maximum is taken away at each radius, in place of the mean."""
    inner = max(window.inner, 0.0)
    pixels, depths = _locate(image.shape, oval.terms(), inner, window.outer)
    values, rings = image.take(pixels).astype(f32), math.ceil(window.outer - inner) + 1
    means, areas = _ring_means(values, depths, rings)
    areas *= window.weight(np.clip(inner + np.arange(rings), inner + 0.3, window.outer - 0.3))
    return float((means - _half_maxima(values, depths, means, f32(black))) @ areas / max(areas.sum(), 1e-9))


@kernel
def _locate(shape: tuple[int, int], oval: Array, inner: float, outer: float) -> tuple[Array, Array]:
    """The flat index of each pixel in an annulus, and how far it lies beyond `inner`."""
    top, bottom = rows_of(oval, outer, shape[0])
    most = min((bottom - top) * shape[1], int(math.pi * (outer + 1) ** 2 - math.pi * max(inner - 1, 0) ** 2) + 64)
    pixels, depths, count = np.empty(2 * most, np.int64), np.empty(2 * most, f32), 0
    for y in range(top, bottom):
        a, b, c, d = chords(oval, y, y, inner, outer, shape[1])
        for first, last in ((a, b), (c, d)):
            for x in range(first, last):
                at = np.uint64(count + x - first)
                pixels[at], depths[at] = y * shape[1] + x, min(max(radius_at(oval, x, y), inner), outer - 1e-3) - inner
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
        if not areas[i]:  # The frame has ended, and the last mean goes on.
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
    """A ring's maximum is its mean, plus the most that one of its pixels stands above the mean at its own radius."""
    most = np.zeros_like(means)
    for i in range(len(values)):
        nearest = np.uint32(depths[i] + f32(0.5))
        most[nearest] = max(most[nearest], values[i] - _offset_at(means, depths[i]))
    return np.asarray((means + most + black) * f32(0.5))


@kernel
def _put(values: Array, depths: Array, offsets: Array, pixels: Array, out: Array) -> None:
    for i in range(len(values)):
        out[np.uint64(pixels[i])] = values[i] - _offset_at(offsets, depths[i])
