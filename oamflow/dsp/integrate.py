"""Radial integration (Eq. 14) of an image that is restored at each radius.

Adding each pixel to its nearest angular bin would let the bins' unequal counts leak the offset, 128
times one mode's swing, into the modes. Here a pixel keeps its exact angle: it is spread over four
bins by a cubic B-spline, whose known roll-off the demultiplexer divides out.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.kernel import inline, kernel
from oamflow.dsp.polar import pixels_between
from oamflow.dsp.restore import Subtract
from oamflow.dsp.zones import Zones

f32 = np.float32


class Annulus:
    """The pixels between two radii, by zone and then by azimuth. Lengths are in pixels."""

    def __init__(
        self, shape: tuple[int, ...], center: tuple[float, float], inner: float, outer: float, samples: int
    ) -> None:
        x, y = np.arange(shape[1]) - center[0], np.arange(shape[0]) - center[1]
        pixels, r, azimuth = pixels_between(x, y, inner, outer)
        zones = Zones(inner, outer)
        zone, inward = zones.split(r)
        shared = inward > 0  # These pixels are listed twice, once in each zone.
        pixels, r, azimuth = (np.concatenate([each, each[shared]]) for each in (pixels, r, azimuth))
        zone = np.concatenate([zone, zone[shared] + 1])
        weights = zones.window(r) * np.concatenate([1 - inward, inward[shared]])

        below, fraction = np.divmod(azimuth / (2 * np.pi) * samples, 1)
        self._bins = (len(zones.highest), samples)
        bins = (zone * samples + below.astype(np.int64) % samples).astype(np.min_scalar_type(math.prod(self._bins)))
        order = np.argsort(bins, kind="stable")
        r, weights = r[order], weights[order]

        self._kept = np.arange(samples // 2 + 1) <= zones.highest[:, None]
        self._pixels = pixels[order].astype(np.uint32)
        self._starts = np.searchsorted(bins[order], np.arange(math.prod(self._bins) + 1)).astype(np.uint32)
        self._fractions = fraction[order].astype(f32)
        self._weights = (weights * samples / weights.sum()).astype(f32)
        # The offset is known on rings one pixel apart. A pixel lies `outward` of the way to the next.
        ring, outward = np.divmod(r - inner, 1)
        self._rings, self._outward = ring.astype(np.uint32), outward.astype(f32)
        self._areas = self._by_ring(weights / weights.sum())
        self._norms = (1 / np.maximum(self._by_ring(np.ones(len(r))), 1e-9)).astype(f32)
        self._values = np.empty(len(r), f32)

    def integrate(self, images: Array, subtract: Subtract, black: float) -> Array:
        """[frame, y, x] to [frame, azimuth]: the mean over radius, by area, of the restored image."""
        zones = np.zeros((len(images), *self._bins), f32)
        means = np.empty((len(images), len(self._norms)), f32)
        _integrate(
            _flat(images),
            (self._pixels, self._rings, self._outward, self._norms),
            (self._starts, self._fractions, self._weights),
            self._values,
            means,
            zones,
        )
        profiles = join_zones(zones, self._kept) if len(self._kept) > 1 else zones[:, 0]
        if subtract == "half_max":
            # The two restorations differ by a function of radius alone, which integrates to a constant.
            profiles += ((means - self._half_maxima(_flat(images), means, black)) * self._areas).sum(axis=1)[:, None]
        return profiles

    def restore(self, images: Array, subtract: Subtract, black: float) -> Array:
        """The restored images (Fig. 1d), zero outside the annulus."""
        restored = np.zeros(images.shape, f32)
        for image, out in zip(_flat(images), _flat(restored), strict=True):
            values = image[self._pixels]
            offsets = (self._by_ring(values) * self._norms).astype(f32)
            if subtract == "half_max":
                offsets = self._half_maxima(image[None], offsets[None], black)[0]
            out[self._pixels] = values - np.polyval(offset_curve(offsets)[self._rings].T, self._outward)
        return restored

    def _by_ring(self, values: Array) -> Array:
        """Sum a value of each pixel, shared between the two rings beside it."""
        count = int(self._rings.max()) + 2
        outer = values * self._outward
        return np.bincount(self._rings, values - outer, count) + np.bincount(self._rings + 1, outer, count)

    def _half_maxima(self, images: Array, means: Array, black: float) -> Array:
        """Each ring's maximum is its mean plus the most that a pixel stands above the mean at its own radius."""
        excess = np.zeros_like(means)
        _excess(images, self._pixels, self._rings, self._outward, means, excess)
        return np.asarray((means + excess + f32(black)) / 2)


def join_zones(zones: Array, kept: Array) -> Array:
    """[..., zone, azimuth] to [..., azimuth], with only the harmonics that are `kept` of each zone."""
    return np.asarray(scipy.fft.irfft((scipy.fft.rfft(zones) * kept).sum(axis=-2), zones.shape[-1]))


def _flat(images: Array) -> Array:
    return images.reshape(len(images), images.shape[1] * images.shape[2])


@kernel
def offset_curve(offsets: Array) -> Array:
    """A parabola from each ring's offset to the next, highest power first.

    Straight lines would leave a ripple with a period of one pixel, which beats with the pixel grid.
    """
    last = len(offsets) - 1
    curve = np.empty((last, 3), f32)
    for k in range(last):
        bend = (offsets[k - 1] - offsets[k] - offsets[k + 1] + offsets[k + 2]) / 4 if 0 < k < last - 1 else 0.0
        curve[k, 0], curve[k, 1], curve[k, 2] = bend, offsets[k + 1] - offsets[k] - bend, offsets[k]
    return curve


@inline
def between_rings(curve: Array, ring: Any, outward: Any) -> Any:
    return (curve[ring, 0] * outward + curve[ring, 1]) * outward + curve[ring, 2]


@inline
def add_spline(profile: Array, k: int, m0: Any, m1: Any, m2: Any, m3: Any) -> None:
    """Spread bin k's pixels over four samples, given the moments of their positions in the bin."""
    profile[k - 1] += (m0 - 3 * m1 + 3 * m2 - m3) / 6
    profile[k] += (4 * m0 - 6 * m2 + 3 * m3) / 6
    profile[k + 1 - len(profile)] += (m0 + 3 * m1 + 3 * m2 - 3 * m3) / 6
    profile[k + 2 - len(profile)] += m3 / 6


@kernel
def _integrate(
    images: Array, radial: tuple[Array, ...], angular: tuple[Array, ...], values: Array, means: Array, out: Array
) -> None:
    pixels, rings, outward, norms = radial
    starts, fractions, weights = angular
    samples = out.shape[2]
    sums = np.empty((len(norms), 2))
    for frame in range(len(images)):
        image, mean = images[frame], means[frame]
        sums[:] = 0
        for i in range(len(pixels)):
            values[i] = value = f32(image[pixels[i]])
            sums[rings[i], 0] += value
            sums[rings[i], 1] += value * outward[i]
        for ring in range(len(mean)):
            mean[ring] = norms[ring] * (sums[ring, 0] - sums[ring, 1] + (sums[ring - 1, 1] if ring else 0))

        curve = offset_curve(mean)
        for index in range(len(starts) - 1):
            profile, k = out[frame, index // samples], index % samples
            m0 = m1 = m2 = m3 = f32(0)  # Moments of the position in the bin.
            for i in range(np.uint64(starts[index]), np.uint64(starts[index + 1])):
                value, t = weights[i] * (values[i] - between_rings(curve, rings[i], outward[i])), fractions[i]
                m0 += value
                m1 += value * t
                m2 += value * t * t
                m3 += value * t * t * t
            add_spline(profile, k, m0, m1, m2, m3)


@kernel
def _excess(images: Array, pixels: Array, rings: Array, outward: Array, means: Array, out: Array) -> None:
    for frame in range(len(images)):
        curve = offset_curve(means[frame])
        for i in range(len(pixels)):
            above = f32(images[frame, pixels[i]]) - between_rings(curve, rings[i], outward[i])
            nearest = np.int64(rings[i]) + (outward[i] > 0.5)
            out[frame, nearest] = max(out[frame, nearest], above)
