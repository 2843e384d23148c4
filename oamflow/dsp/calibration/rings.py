"""The centre and the ovalness, from the lowest harmonics of each ring of pixels.

Pairs make even harmonics only. So whatever they carry, the odd ones vanish at the centre. Pair 1
makes a second harmonic with the radial profile of its light, and an oval makes one with the profile's slope.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.kernel import kernel
from oamflow.dsp.oval import Oval, place

f32 = np.float32


@dataclass(frozen=True)
class Rings:
    """Sums over the pixels at radius 0, 1, 2...: of 1, of their counts, and of those times exp(ikφ), k = 1 to 3."""

    area: Array
    counts: Array
    first: Array
    second: Array
    third: Array

    @staticmethod
    def of(image: Array, oval: Oval, inner: float, outer: float) -> "Rings":
        flat = np.zeros(8 * (math.ceil(outer) + 3), f32)
        _sum(image, *oval.walk(image.shape, inner, outer), flat)
        sums = flat.reshape(-1, 8).astype(np.float64)
        return Rings(sums[:, 0], sums[:, 1], *sums.view(np.complex128).T[1:])

    @property
    def r(self) -> Array:
        return np.arange(len(self.area), dtype=np.float64)

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.counts / np.maximum(self.area, 0.5))

    @cached_property
    def scale(self) -> float:
        """Half the standard deviation of a Gaussian ring as wide as the light."""
        light = np.maximum(self.mean, 0)
        return max(0.7, float(light.sum() ** 2 / max(light @ light, 1e-30)) / (4 * math.sqrt(math.pi)))

    def slope(self) -> Array:
        return self._smooth(self.mean, 1)

    def light(self) -> tuple[float, float]:
        """The radii between which 99% of it lies."""
        flux = np.cumsum(np.where(self.mean > 0.01 * self.mean.max(), self.counts, 0))
        inner, outer = np.searchsorted(flux, np.array([0.005, 0.995]) * flux[-1])
        return float(max(inner - 0.5, 0)), float(outer + 0.5)

    def share_between(self, inner: float, outer: float) -> float:
        lit = np.where(self.mean > 0.03 * self.mean.max(), self.counts, 0)
        return float(lit[math.floor(inner) : math.ceil(outer) + 1].sum() / lit.sum()) if lit.sum() > 0 else 1.0

    def shift(self) -> complex:
        """A step to the centre, where the frame best matches the smooth, even pattern that these rings make.

        The pattern has the mean and the second harmonic, without which two fat petals would be placed by
        their outline alone. Its gradient, as x + iy, is a·exp(iφ) + b·exp(-iφ) + c·exp(3iφ).
        """
        r, second, scale = self.r, self.second / np.maximum(self.area, 0.5), self.scale
        turn = 2 * self._smooth(second) * r / (r**2 + scale**2)
        rise = self._smooth(second, 1)
        a, b, c = self.slope(), rise + turn, (rise - turn).conj()
        pull = a @ self.first + b @ self.first.conj() + c @ self.third
        # How the pull changes with a step, and with its conjugate, by parts.
        even = (
            _ladder(a, 1) @ self.counts + _ladder(b, -1) @ self.second.conj() + _ladder(c, 3) @ self.second
        ).real / 2
        uneven = (_ladder(a, -1) @ self.second + _ladder(b, 1) @ self.counts) / 2
        if not even < 0:
            return 0j
        uneven *= min(1, -0.8 * even / (abs(uneven) or 1))
        step = complex((even * pull - uneven * pull.conjugate()) / (even**2 - abs(uneven) ** 2))
        return step * min(1, 3 * scale / (abs(step) or 1))

    def off_centre(self) -> bool:
        """By over a pixel, or so far that the light is all on one side. Pair 1's harmonic is half its counts."""
        lopsided = max(abs(self.first.sum()), abs(self.second.sum())) > 0.7 * self.counts.sum()
        return bool(lopsided or abs(self.shift()) > 1)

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
        step = complex(probe @ self.second / response)
        return step * min(1, 0.05 / (abs(step) or 1)), math.sqrt(probe**2 @ self.area / 2) / -response

    def _smooth(self, profile: Array, derivative: int = 0) -> Array:
        padded = np.pad(profile, (0, math.ceil(4 * self.scale)))
        return np.asarray(
            ndimage.gaussian_filter1d(padded, self.scale, order=derivative, mode="mirror")[: len(profile)]
        )


def _ladder(profile: Array, order: int) -> Array:
    """f′ + order · f/r, which is what a derivative in x ± iy makes of one harmonic's radial part."""
    slope = np.gradient(profile)
    return np.asarray(slope + order * np.append(slope[0], profile[1:] / np.arange(1, len(profile))))


def centered(image: Array, oval: Oval, inner: float, outer: float) -> tuple[Oval, Rings]:
    """Move to the centre. The rings are those from before the last step, which is small."""
    last = 0j
    for _ in range(20):
        rings = Rings.of(image, oval, inner, outer)
        step = rings.shift()
        # On a ring that is cut, each step goes only part of the way. Sum their geometric series.
        if last and abs((ratio := step / last) - 0.65) < 0.33:
            step, last = step * min(1 / (1 - ratio.real), 3 * rings.scale / abs(step)), 0j
        else:
            last = step
        oval = oval._replace(center=oval.to_frame(step))
        if abs(step) < 0.02:
            break
    return oval, rings


@kernel
def _sum(image: Array, spans: Array, terms: Array, sums: Array) -> None:
    rings, outward = np.empty(image.shape[1], np.uint32), np.empty(image.shape[1], f32)
    values = np.empty(8 * image.shape[1], f32)
    for y, first, last in spans:
        _terms(image[y, first:last], terms, first, y, rings, outward, values)
        for i in range(last - first):
            ring, start, share = np.uint64(8) * rings[i], np.uint64(8 * i), outward[i]
            for k in range(8):
                value = values[start + np.uint64(k)]
                sums[ring + np.uint64(k)] += value - value * share
                sums[ring + np.uint64(k + 8)] += value * share


@kernel
def _terms(row: Array, terms: Array, first: int, y: int, rings: Array, outward: Array, out: Array) -> None:
    """Where the frame cuts a ring, the pixel opposite counts twice in the even sums, and not in the odd."""
    for i in range(len(row)):
        u, v, paired = place(terms, first + i, y)
        r = np.sqrt(u * u + v * v)
        rings[i], outward[i], inverse = np.int32(r), r - np.floor(r), f32(1) / max(r, f32(1e-6))
        cos, sin, odd, even = u * inverse, v * inverse, paired * row[i], (f32(2) - paired) * row[i]
        cos2, sin2 = cos * cos - sin * sin, f32(2) * cos * sin
        out[8 * i], out[8 * i + 1] = f32(2) - paired, even
        out[8 * i + 2], out[8 * i + 3] = odd * cos, odd * sin
        out[8 * i + 4], out[8 * i + 5] = even * cos2, even * sin2
        out[8 * i + 6], out[8 * i + 7] = odd * (cos2 * cos - sin2 * sin), odd * (sin2 * cos + cos2 * sin)
