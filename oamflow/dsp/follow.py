"""Radial integration about a centre that moves, so that nothing can be prepared for each pixel.

It gives what `Annulus` does. Every pair pattern is the same after half a turn, so where the frame cuts
the annulus, the pixel opposite stands in for one that is missing.
"""

import functools
import math
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.integrate import join_zones
from oamflow.dsp.kernel import inline, kernel
from oamflow.dsp.offsets import between_rings, offset_curve
from oamflow.dsp.oval import Oval, place
from oamflow.dsp.polar import turns
from oamflow.dsp.zones import Zones

f32 = np.float32
_STEPS = 16  # Entries a pixel in the tables by radius.


class MovingAnnulus:
    """The pixels between two radii, wherever they are. Lengths are in pixels, and `samples` is even."""

    def __init__(self, inner: float, outer: float, samples: int) -> None:
        self._radii, self._samples = (inner, outer), samples
        zones = Zones(inner, outer)
        r = (np.arange(math.ceil(outer + 1) * _STEPS) + 0.5) / _STEPS
        zone, inward = zones.split(r)
        window = zones.window(r)
        weights = window * samples / (2 * np.pi * (window @ r) / _STEPS)
        self._tables = zone.astype(np.uint32), (weights * (1 - inward)).astype(f32), (weights * inward).astype(f32)
        self._kept = (np.arange(samples // 2 + 1) <= np.minimum(zones.highest, np.pi * outer)[:, None]).astype(f32)

    def integrate(self, image: Array, oval: Oval) -> Array:
        """[y, x] to [azimuth]: the mean over radius, by area, of the image less its mean at each radius."""
        spans, terms = oval.walk(image.shape, *self._radii)
        moments = np.zeros((len(self._kept) + 1, self._samples, 4), f32)
        _integrate(image, spans, terms, f32(self._radii[0]), self._tables, moments)
        return join_zones([(_splines(moments[:-1]), self._kept)])


@functools.cache
def load_kernel() -> None:
    """Compile it, or load it, before a stream starts."""
    image = np.zeros((8, 8), f32)
    image.flags.writeable = False  # As a stream's are.
    MovingAnnulus(0, 4, 8).integrate(image, Oval(4 + 4j))


@kernel
def _row(terms: Array, y: int, first: int, r: Array, angles: Array, paired: Array) -> None:
    for i in range(len(r)):
        u, v, paired[i] = place(terms, first + i, y)
        r[i], angles[i] = np.sqrt(u * u + v * v), turns(u, v)


@kernel
def _splines(moments: Array) -> Array:
    """Spread each bin's pixels over four samples, given the moments of their positions in the bin."""
    zones = np.zeros(moments.shape[:2], f32)
    for zone, k in np.ndindex(zones.shape):
        m0, m1, m2, m3 = moments[zone, k]
        profile = zones[zone]
        profile[k - 1] += (m0 - 3 * m1 + 3 * m2 - m3) / 6
        profile[k] += (4 * m0 - 6 * m2 + 3 * m3) / 6
        profile[k + 1 - len(profile)] += (m0 + 3 * m1 + 3 * m2 - 3 * m3) / 6
        profile[k + 2 - len(profile)] += m3 / 6
    return zones


@inline
def _add(bins: Array, value: float, t: float) -> None:
    bins[0] += value
    bins[1] += value * t
    bins[2] += value * t * t
    bins[3] += value * t * t * t


@kernel
def _integrate(image: Array, spans: Array, terms: Array, inner: Any, tables: tuple[Array, ...], out: Array) -> None:
    zones, own, inward = tables
    samples = out.shape[1]
    r, angles, paired = np.empty(image.shape[1], f32), np.empty(image.shape[1], f32), np.empty(image.shape[1], f32)
    sums = np.zeros((len(zones) // _STEPS + 2, 2))
    for y, first, last in spans:
        _row(terms, y, first, r[: last - first], angles, paired)
        for i in range(last - first):
            depth = max(r[i] - inner, f32(0))
            ring, weight, value = np.uint32(depth), f32(2) - paired[i], image[y, first + i]
            outward = weight * (depth - f32(ring))
            sums[ring, 0] += (weight - outward) * value
            sums[ring, 1] += weight - outward
            sums[ring + 1, 0] += outward * value
            sums[ring + 1, 1] += outward
    rings = max(2, int(np.sum(np.cumsum(sums[::-1, 1]) > 0)))
    curve = offset_curve((sums[: rings + 1, 0] / np.maximum(sums[: rings + 1, 1], 1e-9)).astype(f32))

    for y, first, last in spans:
        _row(terms, y, first, r[: last - first], angles, paired)
        for i in range(last - first):
            depth, entry, position = max(r[i] - inner, f32(0)), np.uint32(r[i] * _STEPS), angles[i] * f32(samples)
            ring, k = np.uint32(depth), min(np.uint32(position), np.uint32(samples - 1))
            value, t = image[y, first + i] - between_rings(curve, ring, depth - f32(ring)), position - f32(k)
            _add(out[zones[entry], k], own[entry] * value, t)
            if inward[entry] > 0:
                _add(out[zones[entry] + 1, k], inward[entry] * value, t)
            if paired[i] < 1:
                opposite, value = (k + samples // 2) % samples, value * (f32(1) - paired[i])
                _add(out[zones[entry], opposite], own[entry] * value, t)
                _add(out[zones[entry] + 1, opposite], inward[entry] * value, t)
