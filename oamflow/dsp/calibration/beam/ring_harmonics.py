"""A beam's centre and ellipticity, from the lowest azimuthal harmonics of each ring of pixels.

Pair modes make only even harmonics. So about the true centre the odd harmonics vanish, whatever the data. A shift gives
harmonic 1 the profile's slope, so data on that harmonic, which has the profile itself, hardly moves the centre. Both
pair 1 and ellipticity make a second harmonic, and they are told apart by its radial profile: pair 1 gives the profile
of its own light, and ellipticity gives r times the slope of the mean profile. Lengths are in pixels.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.ellipse import CX, CY, XX, XY, YY, Ellipse, column_ranges, row_range
from oamflow.numerics.kernel import helper, kernel
from oamflow.numerics.polar import edge_distance

f32, u64 = np.float32, np.uint64
_SETTLED, _SETTLED_IF_CUT = 0.02, 0.002  # The centre has converged when a step is shorter than this.


class RingHarmonics:
    """Sums over the rings of pixels at radius 0, 1, 2... about an ellipse's centre, between `inner` and `outer`.

    `area` [ring] is the number of pixels, `counts` their sum, and `mean` their mean. The sums of counts · exp(ikφ) for
    k = 1 to 3 are kept too. `scale` is a length for smoothing: half the standard deviation of a Gaussian ring as wide
    as the light, or as one of its rings.
    """

    def __init__(self, image: Array, ellipse: Ellipse, inner: float, outer: float) -> None:
        """`image` is float32, with at least 16 pixels."""
        self._sums = _ring_sums(image, ellipse.coefficients(), float(inner), float(outer))
        self.mean, self.scale = _mean_profile(self._sums)
        self.area, self.counts = self._sums[0], self._sums[1]

    @property
    def r(self) -> Array:
        """The radius of each ring, as [ring]."""
        return np.arange(len(self.area), dtype=np.float64)

    def slope(self) -> Array:
        """The radial derivative of the smoothed `mean`, as [ring]."""
        return _smooth(self.mean, self.scale)[1]

    def light_radii(self) -> tuple[float, float]:
        """The radii between which 99% of the light lies."""
        flux = np.cumsum(np.where(self.mean > 0.01 * self.mean.max(), self.counts, 0))
        inner, outer = np.searchsorted(flux, np.array([0.005, 0.995]) * flux[-1])
        return float(max(inner - 0.5, 0)), float(outer + 0.5)

    def summary(self, inner: float, outer: float) -> tuple[float, float, float]:
        """Return three measures of the light.

        They are the total counts, the mean on the axis over that of the brightest ring, and the fraction of the light
        that lies between the radii `inner` and `outer`.
        """
        return _summary(self.mean, self.counts, math.floor(inner), math.ceil(outer))

    def center_step(self) -> complex:
        """An estimate of the step x + iy to the true centre, measured in the round beam."""
        return _center_step(self._sums, self.mean, self.scale)

    def is_off_center(self, tolerance: float) -> bool:
        """Whether the true centre is over `tolerance` pixels away, or so far that the light is all on one side.

        The test for one side is a first or second harmonic above 0.7 of the counts. Pair 1 alone gives 0.5.
        """
        _, counts, *parts = self._sums[:6].sum(axis=1).tolist()
        lopsided = max(math.hypot(*parts[:2]), math.hypot(*parts[2:])) > 0.7 * counts
        return lopsided or abs(self.center_step()) > tolerance

    def stretch_step(self, pair_profiles: Sequence[Array]) -> tuple[complex, float]:
        """A correction to the ellipse's `stretch`, and its standard error for unit noise in each pixel.

        `pair_profiles` spans the radial profiles that pair 1 could have. The error is infinite if nothing can be said.
        """
        signature = self.r * self.slope()
        root = np.sqrt(self.area)
        basis = np.stack(pair_profiles, axis=1)
        probe = signature - basis @ np.linalg.lstsq(basis * root[:, None], signature * root, rcond=1e-6)[0]
        response = np.gradient(probe * self.r**2)[1:] / self.r[1:] @ self.counts[1:] / 2
        whole = np.abs(self.mean) @ self.area > 0.97 * np.abs(self.mean) @ (2 * np.pi * self.r)
        if not (whole and probe**2 @ self.area > 0.15 * (signature**2 @ self.area) and response < 0):
            return 0j, math.inf  # The frame cuts both sides of the ring, or ellipticity looks like pair 1.
        step = complex(*(self._sums[4:6] @ probe / response))
        return step * min(1, 0.05 / (abs(step) or 1)), math.sqrt(probe**2 @ self.area / 2) / -response


def refine_center(
    image: Array, ellipse: Ellipse, inner: float, outer: float, within: float = math.inf
) -> tuple[Ellipse, RingHarmonics, bool]:
    """Step to the beam's centre. Returns the moved ellipse, its harmonics, and whether the steps converged.

    The harmonics are those from before the last step. The search stops early once it has moved further than `within`.
    """
    start, last = ellipse.center, 0j
    cut = edge_distance(image.shape, (start.real, start.imag)) < outer - 0.1 * (outer - inner)
    for _ in range(20):
        rings = RingHarmonics(image, ellipse, inner, outer)
        step = rings.center_step()
        # On a ring that is cut, each step goes only part of the way. Sum their geometric series.
        if last and abs((ratio := step / last) - 0.65) < 0.33:
            step, last = step * min(1 / (1 - ratio.real), 3 * rings.scale / abs(step)), 0j
        else:
            last = step
        ellipse = Ellipse(ellipse.to_frame(step), ellipse.stretch)
        if not abs(ellipse.center - start) <= within:
            break
        if abs(step) < (_SETTLED_IF_CUT if cut else _SETTLED):
            return ellipse, rings, True
    return ellipse, rings, False


@kernel
def _ring_sums(image: Array, ellipse: Array, inner: float, outer: float) -> Array:
    """The sums [8, ring]: of 1, of the counts, and the real and imaginary parts of harmonics 1, 2 and 3."""
    (height, width), count = image.shape, math.ceil(outer) + 3
    # Neighbouring pixels add to four different copies of the table, so that they do not wait for each other.
    table = simd.empty(count * 4 * 16)
    nearest = max(0, math.floor(inner) - 1)
    table[64 * nearest :] = 0
    terms, outward, rings = simd.empty(8 * (width + 32)), simd.empty(width + 32), np.empty(width + 32, np.int32)
    top, bottom = row_range(ellipse, outer, height)
    for y in range(top, bottom):
        a, b, c, d = column_ranges(ellipse, y, y, inner, outer, width)
        for first, last, at in ((a, b, 0), (c, d, b - a)):
            for x in range(first, last, 16):
                _pixel_terms(image, ellipse, x, y, count - 2, terms, outward, rings, at + x - first)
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
def _pixel_terms(
    image: Array, ellipse: Array, x: int, y: int, last: int, terms: Array, outward: Array, rings: Array, at: int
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
    dx, dy = simd.load(simd.LANE_INDICES, 0, 16) + (x - ellipse[CX]), y - ellipse[CY]
    u, v = ellipse[XX] * dx + ellipse[XY] * dy, ellipse[XY] * dx + ellipse[YY] * dy
    r = simd.sqrt(u * u + v * v + 1e-12)
    inverse, ring = 1 / r, simd.floor(simd.minimum(r, last))
    simd.store(rings, at, 64 * ring)
    simd.store(outward, at, r - ring)
    vertical = min(1.0, ellipse[CY] - dy + 1, height - ellipse[CY] + dy)
    paired = simd.maximum(simd.minimum(simd.minimum((ellipse[CX] + 1) - dx, dx + (width - ellipse[CX])), vertical), 0)
    cos, sin, odd, even = u * inverse, v * inverse, paired * counts, (2 - paired) * counts
    cos2, sin2 = cos * cos - sin * sin, 2 * cos * sin
    cos1, sin1 = odd * cos, odd * sin
    rows = 2 - paired, even, cos1, sin1, even * cos2, even * sin2, cos1 * cos2 - sin1 * sin2, cos1 * sin2 + sin1 * cos2
    for k, each in enumerate(simd.transposed(rows)):
        simd.store(terms, 8 * at + 16 * k, each)


@kernel
def _mean_profile(sums: Array) -> tuple[Array, float]:
    mean, total, energy = np.empty(sums.shape[1]), 0.0, 1e-300
    for ring in range(len(mean)):
        mean[ring] = sums[1, ring] / max(sums[0, ring], 0.5)
        total, energy = total + max(mean[ring], 0.0), energy + max(mean[ring], 0.0) ** 2
    scale = total**2 / energy / (4 * math.sqrt(math.pi)) / _separate_rings(mean)
    return mean, scale if scale > 0.7 else 0.7


@kernel
def _separate_rings(mean: Array) -> float:
    """The number of rings with darkness between them in a radial profile. A faint one counts as less than one."""
    level, light, total, squares = 0.15 * mean.max(), 0.0, 0.0, 0.0
    for ring in range(len(mean) + 1):
        if ring < len(mean) and mean[ring] > level:
            light += mean[ring]
        else:
            light, total, squares = 0.0, total + light, squares + light**2
    return total**2 / squares if squares > 0 else 1.0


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
def _ladder_derivative(profile: Array, i: int, order: int) -> Any:
    """f′ + order · f/r at ring i, which is what a derivative in x ± iy makes of one harmonic's radial part."""
    low, high = max(i - 1, 0), min(i + 1, len(profile) - 1)
    slope = (profile[high] - profile[low]) * (1 / (high - low))
    return slope + order * (profile[i] * (1 / i) if i else slope)


@kernel
def _center_step(sums: Array, mean: Array, scale: float) -> complex:
    """The Newton step to where the frame best matches the smooth, half-turn symmetric pattern of its own rings.

    The pattern has the mean and the second harmonic, without which two broad petals would be placed by their outline
    alone. Its gradient, as x + iy, is a·exp(iφ) + b·exp(-iφ) + c·exp(3iφ).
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
    gradient, even, uneven = 0j, 0.0, 0j
    for i in range(count):
        counts, first, second = sums[1, i], complex(sums[2, i], sums[3, i]), complex(sums[4, i], sums[5, i])
        gradient += a[i] * first + b[i] * first.conjugate() + c[i] * complex(sums[6, i], sums[7, i])
        # The derivatives of `gradient` by the step and by its conjugate, integrated by parts.
        even += (
            _ladder_derivative(a, i, 1) * counts
            + _ladder_derivative(b, i, -1) * second.conjugate()
            + _ladder_derivative(c, i, 3) * second
        ).real / 2
        uneven += (_ladder_derivative(a, i, -1) * second + _ladder_derivative(b, i, 1) * counts) * 0.5
    if not even < 0:
        return 0j
    uneven *= min(1.0, -0.8 * even / max(abs(uneven), 1e-300))
    step = (even * gradient - uneven * gradient.conjugate()) * (1 / (even**2 - abs(uneven) ** 2))
    return step * min(1.0, 3 * scale / max(abs(step), 1e-300))
