"""The centre and the ovalness, from the lowest harmonics of each ring of pixels.

Pairs make even harmonics only. So whatever they carry, the odd ones vanish at the centre. Pair 1
makes a second harmonic with the radial profile of its light, and an oval makes one with the profile's slope.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.ellipse import Ellipse, chords, rows_of
from oamflow.numerics.kernel import helper, kernel
from oamflow.numerics.polar import edge_distance

f32, u64 = np.float32, np.uint64
_SETTLED, _SETTLED_IF_CUT = 0.02, 0.002  # The last step, in pixels.


class Rings:
    """Sums over the pixels at radius 0, 1, 2...: of 1, of their counts, and of those times exp(ikφ), k = 1 to 3.

    `mean` is the counts of a pixel, and `scale` half the standard deviation of a Gaussian ring as wide as the light.
    """

    def __init__(self, image: Array, oval: Ellipse, inner: float, outer: float) -> None:
        """`image` is float32, with at least 16 pixels."""
        self._sums = _sum(image, oval.terms(), float(inner), float(outer))
        self.mean, self.scale = _profile(self._sums)
        self.area, self.counts = self._sums[0], self._sums[1]

    @property
    def r(self) -> Array:
        return np.arange(len(self.area), dtype=np.float64)

    def slope(self) -> Array:
        return _smooth(self.mean, self.scale)[1]

    def light(self) -> tuple[float, float]:
        """The radii between which 99% of it lies."""
        flux = np.cumsum(np.where(self.mean > 0.01 * self.mean.max(), self.counts, 0))
        inner, outer = np.searchsorted(flux, np.array([0.005, 0.995]) * flux[-1])
        return float(max(inner - 0.5, 0)), float(outer + 0.5)

    def summary(self, inner: float, outer: float) -> tuple[float, float, float]:
        """All the counts; the light on the axis, over the brightest ring's; and the share of it between two radii."""
        return _summary(self.mean, self.counts, math.floor(inner), math.ceil(outer))

    def shift(self) -> complex:
        """A step to the centre, in the round beam."""
        return _shift(self._sums, self.mean, self.scale)

    def off_centre(self, by: float) -> bool:
        """By over so many pixels, or so far that the light is all on one side. Pair 1's harmonic is half its counts."""
        _, counts, *parts = self._sums[:6].sum(axis=1).tolist()
        lopsided = max(math.hypot(*parts[:2]), math.hypot(*parts[2:])) > 0.7 * counts
        return lopsided or abs(self.shift()) > by

    def stretch(self, pair: Sequence[Array]) -> tuple[complex, float]:
        """A step to the oval, and its error for unit noise. `pair` spans the profiles that pair 1 could have."""
        oval = self.r * self.slope()
        root = np.sqrt(self.area)
        basis = np.stack(pair, axis=1)
        probe = oval - basis @ np.linalg.lstsq(basis * root[:, None], oval * root, rcond=1e-6)[0]
        response = np.gradient(probe * self.r**2)[1:] / self.r[1:] @ self.counts[1:] / 2
        whole = np.abs(self.mean) @ self.area > 0.97 * np.abs(self.mean) @ (2 * np.pi * self.r)
        if not (whole and probe**2 @ self.area > 0.15 * (oval**2 @ self.area) and response < 0):
            return 0j, math.inf  # The frame cuts both sides of the ring, or the two cannot be told apart.
        step = complex(*(self._sums[4:6] @ probe / response))
        return step * min(1, 0.05 / (abs(step) or 1)), math.sqrt(probe**2 @ self.area / 2) / -response


def centered(
    image: Array, oval: Ellipse, inner: float, outer: float, within: float = math.inf
) -> tuple[Ellipse, Rings, bool]:
    """Move to the centre, and say whether it was reached. It stops early once it has gone further than `within`.

    The rings are those from before the last step, which is small at the centre.
    """
    start, last = oval.center, 0j
    cut = edge_distance(image.shape, (start.real, start.imag)) < outer - 0.1 * (outer - inner)
    for _ in range(20):
        rings = Rings(image, oval, inner, outer)
        step = rings.shift()
        # On a ring that is cut, each step goes only part of the way. Sum their geometric series.
        if last and abs((ratio := step / last) - 0.65) < 0.33:
            step, last = step * min(1 / (1 - ratio.real), 3 * rings.scale / abs(step)), 0j
        else:
            last = step
        oval = Ellipse(oval.to_frame(step), oval.stretch)
        if not abs(oval.center - start) <= within:
            break
        if abs(step) < (_SETTLED_IF_CUT if cut else _SETTLED):
            return oval, rings, True
    return oval, rings, False


@kernel
def _sum(image: Array, oval: Array, inner: float, outer: float) -> Array:
    """[sum, ring], with each harmonic as its real part and then its imaginary part."""
    (height, width), count = image.shape, math.ceil(outer) + 3
    # Neighbours add to different copies, so as not to wait for each other.
    table = simd.empty(count * 4 * 16)
    nearest = max(0, math.floor(inner) - 1)
    table[64 * nearest :] = 0
    terms, outward, rings = simd.empty(8 * (width + 32)), simd.empty(width + 32), np.empty(width + 32, np.int32)
    top, bottom = rows_of(oval, outer, height)
    for y in range(top, bottom):
        a, b, c, d = chords(oval, y, y, inner, outer, width)
        for first, last, at in ((a, b, 0), (c, d, b - a)):
            for x in range(first, last, 16):
                _terms(image, oval, x, y, count - 2, terms, outward, rings, at + x - first)
        for i in range(b - a + d - c):
            values = simd.load(terms, 8 * i, 8)
            further = values * outward[u64(i)]
            simd.add_to(table, rings[u64(i)] + 16 * (i & 3), simd.join(values - further, further))
    sums = np.zeros((8, count))
    for ring in range(nearest, count - 1):
        copies = simd.load(table, 64 * ring, 16) + simd.load(table, 64 * ring + 16, 16)
        simd.store(outward, 0, copies + simd.load(table, 64 * ring + 32, 16) + simd.load(table, 64 * ring + 48, 16))
        for k in range(16):
            sums[k & 7, ring + (k >> 3)] += outward[k]
    return sums


@helper
def _terms(
    image: Array, oval: Array, x: int, y: int, last: int, terms: Array, outward: Array, rings: Array, at: int
) -> None:
    """For sixteen pixels from (x, y) on: their eight terms, their rings, and how far they lie towards the next.

    Where the frame cuts a ring, the pixel opposite counts twice in the even sums, and not in the odd.
    """
    height, width = image.shape
    start = y * width + x
    if start + 16 > image.size:
        for i in range(16):
            outward[at + i] = image[y, min(x + i, width - 1)]
    counts = simd.load(outward, at, 16) if start + 16 > image.size else simd.load(image, start, 16)
    dx, dy = simd.load(simd.COUNTING, 0, 16) + (x - oval[0]), y - oval[1]
    u, v = oval[2] * dx + oval[3] * dy, oval[3] * dx + oval[4] * dy
    r = simd.root(u * u + v * v + 1e-12)
    inverse, ring = 1 / r, simd.floor(simd.minimum(r, last))
    simd.store(rings, at, 64 * ring)
    simd.store(outward, at, r - ring)
    vertical = min(1.0, oval[1] - dy + 1, height - oval[1] + dy)
    paired = simd.maximum(simd.minimum(simd.minimum((oval[0] + 1) - dx, dx + (width - oval[0])), vertical), 0)
    cos, sin, odd, even = u * inverse, v * inverse, paired * counts, (2 - paired) * counts
    cos2, sin2 = cos * cos - sin * sin, 2 * cos * sin
    cos1, sin1 = odd * cos, odd * sin
    rows = 2 - paired, even, cos1, sin1, even * cos2, even * sin2, cos1 * cos2 - sin1 * sin2, cos1 * sin2 + sin1 * cos2
    for k, each in enumerate(simd.transposed(rows)):
        simd.store(terms, 8 * at + 16 * k, each)


@kernel
def _profile(sums: Array) -> tuple[Array, float]:
    mean, total, energy = np.empty(sums.shape[1]), 0.0, 1e-300
    for ring in range(len(mean)):
        mean[ring] = sums[1, ring] / max(sums[0, ring], 0.5)
        total, energy = total + max(mean[ring], 0.0), energy + max(mean[ring], 0.0) ** 2
    scale = total**2 / energy / (4 * math.sqrt(math.pi))
    return mean, scale if scale > 0.7 else 0.7


@kernel
def _summary(mean: Array, counts: Array, first: int, last: int) -> tuple[float, float, float]:
    peak, inside, lit, total = 1e-300, 0.0, 0.0, 0.0
    for ring in range(len(mean)):
        peak, total = max(peak, mean[ring]), total + counts[ring]
    for ring in range(len(mean)):
        if mean[ring] > 0.03 * peak:
            inside, lit = inside + counts[ring] * (first <= ring <= last), lit + counts[ring]
    return total, mean[0] / peak, inside / lit if lit > 0 else 1.0


@kernel
def _smooth(profile: Array, scale: float) -> tuple[Array, Array]:
    """A profile's mean under a Gaussian, and the slope of that. It is even in the radius, and 0 beyond its end."""
    reach, count = int(4 * scale + 0.5), len(profile)
    padded, smooth, slope = np.zeros(count + 2 * reach), np.zeros(count), np.zeros(count)
    for i in range(-min(reach, count - 1), count):
        padded[reach + i] = profile[abs(i)]
    total = 0.0
    for k in range(-reach, reach + 1):
        total += math.exp(-0.5 * (k / scale) ** 2)
    for k in range(-reach, reach + 1):
        weight = math.exp(-0.5 * (k / scale) ** 2) / total
        for i in range(count):
            smooth[i] += weight * padded[u64(reach + k + i)]
            slope[i] += weight * k / scale**2 * padded[u64(reach + k + i)]
    return smooth, slope


@helper
def _ladder(profile: Array, i: int, order: int) -> Any:
    """f′ + order · f/r at ring i, which is what a derivative in x ± iy makes of one harmonic's radial part."""
    low, high = max(i - 1, 0), min(i + 1, len(profile) - 1)
    slope = (profile[high] - profile[low]) * (1 / (high - low))
    return slope + order * (profile[i] * (1 / i) if i else slope)


@kernel
def _shift(sums: Array, mean: Array, scale: float) -> complex:
    """A step to where the frame best matches the smooth, even pattern that the rings make.

    The pattern has the mean and the second harmonic, without which two fat petals would be placed by
    their outline alone. Its gradient, as x + iy, is a·exp(iφ) + b·exp(-iφ) + c·exp(3iφ).
    """
    count = len(mean)
    parts, b, c = np.empty((2, count)), np.empty(count, np.complex128), np.empty(count, np.complex128)
    for i in range(count):
        parts[0, i], parts[1, i] = sums[4, i] / max(sums[0, i], 0.5), sums[5, i] / max(sums[0, i], 0.5)
    a, (real, real_rise), (imag, imag_rise) = (
        _smooth(mean, scale)[1],
        _smooth(parts[0], scale),
        _smooth(parts[1], scale),
    )
    for i in range(count):
        rise, turn = complex(real_rise[i], imag_rise[i]), complex(real[i], imag[i]) * (2 * i / (i * i + scale**2))
        b[i], c[i] = rise + turn, (rise - turn).conjugate()
    pull, even, uneven = 0j, 0.0, 0j
    for i in range(count):
        counts, first, second = sums[1, i], complex(sums[2, i], sums[3, i]), complex(sums[4, i], sums[5, i])
        pull += a[i] * first + b[i] * first.conjugate() + c[i] * complex(sums[6, i], sums[7, i])
        # How the pull changes with a step, and with its conjugate, by parts.
        even += (
            _ladder(a, i, 1) * counts + _ladder(b, i, -1) * second.conjugate() + _ladder(c, i, 3) * second
        ).real / 2
        uneven += (_ladder(a, i, -1) * second + _ladder(b, i, 1) * counts) * 0.5
    if not even < 0:
        return 0j
    uneven *= min(1.0, -0.8 * even / max(abs(uneven), 1e-300))
    step = (even * pull - uneven * pull.conjugate()) * (1 / (even**2 - abs(uneven) ** 2))
    return step * min(1.0, 3 * scale / max(abs(step), 1e-300))
