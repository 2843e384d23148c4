"""The polar sampler: an image's azimuthal harmonics about any centre, under radial weights. Lengths are in pixels.

The weights are built from *zones*, which are annuli with soft edges. Radial integration and the matched filter differ
only in their zones, and in how much each zone contributes to each harmonic.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler_kernel import MOMENTS, TAPS, ZONE_RECORD, sum_zones
from oamflow.numerics import simd
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.interpolation import cubic_spline
from oamflow.numerics.kernel import kernel

_SAMPLES_PER_FRINGE = 4.0  # With this many, the filter from moments to samples has negligible aliases.
_MAX_REACH = 5.0  # The furthest that a pixel may be from its bin's middle, in samples, for the filter's length.
# For each side of a square of pixels: the largest change in a harmonic's phase, in radians, from its middle to its
# corner, that eight moments can represent. Squares of 2 reach their limit only for fringes that are too fine for the
# pixels, where errors matter less.
_MAX_PHASE_SPREAD = {4: 3.0, 2: 3.2}
_MAX_PHASE_ERROR = 8e-4  # In radians of a harmonic, from expanding a pixel's azimuth to second order.


class Zone(NamedTuple):
    """A radial weight that rises from 0 at `inner` to 1 at `rise_end`, and falls from `fall_start` to 0 at `outer`.

    Both edges are smoothsteps, so two zones that share an edge add up to 1 there. For a disc, the rise is put at
    negative radii.
    """

    inner: float
    rise_end: float
    fall_start: float
    outer: float

    @property
    def area(self) -> float:
        """The integral of the weight over the plane, in pixels."""
        hole, disc = (((start + end) / 2) ** 2 + (end - start) ** 2 / 20 for start, end in (self[:2], self[2:]))
        return math.pi * (disc - hole * (self.rise_end > 0))

    def weight(self, r: Array) -> Array:
        """The weight, from 0 to 1, at each of the radii `r`."""
        edges = (r - self.inner) / (self.rise_end - self.inner), (self.outer - r) / (self.outer - self.fall_start)
        x = np.clip(np.minimum(*edges), 0, 1)
        return np.asarray(x * x * (3 - 2 * x))


def zones_between(edges: Sequence[tuple[float, float]]) -> list[Zone]:
    """The zones between successive soft `edges`, each given as the radii where it starts and ends, going outwards."""
    return [Zone(*first, *second) for first, second in itertools.pairwise(edges)]


def zones_at(radii: Array) -> list[Zone]:
    """A zone for each of these rising `radii` but the first and last. It peaks there and is 0 at both neighbours."""
    return zones_between([*itertools.pairwise(radii.tolist())])


def square_side(radius: float, harmonic: float) -> int:
    """The side, 4, 2 or 1, of the largest squares of pixels that can be binned as one beyond `radius`.

    `harmonic` is the highest that must stay accurate.
    """
    for side, robust_std in _MAX_PHASE_SPREAD.items():
        corner = (side - 1) / math.sqrt(2) / max(radius, 1e-9)  # In radians.
        highest = min(harmonic, 1.4 * math.pi * max(radius, 1))  # The pixels hold nothing finer.
        if highest * corner <= robust_std and highest * corner**3 / 3 <= _MAX_PHASE_ERROR:
            return side
    return 1


class PolarSampler:
    """Computes Σ_zones shares[zone, k] · Σ_pixels counts · weight(r) · exp(−ikφ) for each of the rising `harmonics` k.

    `shares` is [zone, harmonic]. Harmonics up to `band` are accurate to 1e-3 at worst, and higher ones less so.
    Harmonic 0 is meaningless, since an offset is subtracted. `stretch` is that of the ellipses that will be given.

    Pair modes are the same after half a turn. So where the frame cuts a zone, the pixel opposite replaces each missing
    one, and that zone has no odd harmonics.

    An instance holds scratch arrays, so only one thread may use it at a time.
    """

    def __init__(
        self, zones: Sequence[Zone], harmonics: Array, shares: Array, band: float, stretch: complex, samples: int = 0
    ) -> None:
        """`samples` is the length wanted for the first zone's profile. It is used only if it is accurate enough."""
        self._zones = np.zeros(len(zones), ZONE_RECORD)
        self._harmonics, self._shares = harmonics.astype(np.int64), np.zeros(shares.shape, np.float32)
        start, widening = 0, math.exp(abs(stretch))
        for i, zone in enumerate(zones):
            highest = int(harmonics[shares[i] != 0].max(initial=1))
            side = square_side(zone.inner / widening, min(highest, band))
            corner = (side - 1) / math.sqrt(2) * widening / (2 * math.pi * max(zone.inner - side, 1))  # In turns.
            min_samples = max(_SAMPLES_PER_FRINGE * min(highest, band, 0.8 * math.pi * zone.outer), 2 * highest, 32)
            # Zones with the same length are transformed together.
            if (
                samples % 4
                or samples < min_samples
                or 0.5 + corner * samples > _MAX_REACH
                or (i and samples > 2.2 * min_samples)
            ):
                samples = 32 * scipy.fft.next_fast_len(math.ceil(min_samples / 32), real=True)
            self._zones[i] = *zone, math.ceil(8 * (0.5 + corner * samples)) / 8, start, samples, side
            self._shares[i] = shares[i] / np.sinc(np.minimum(harmonics / samples, 0.5)) ** 4
            start += samples
        self._moment_filter = np.stack([_moment_filter(reach) for reach in self._zones["reach"].tolist()])
        self._table = simd.aligned(np.zeros(MOMENTS * (self._zones["samples"].max() + 1)))
        self._profiles = np.zeros(start, np.float32)
        self._groups: list[tuple[int, Array]] = []  # Each run of equal lengths: its first zone, and its profiles.
        for length, run in itertools.groupby(range(len(zones)), self._zones["samples"].__getitem__):
            first, *others = run
            profiles = self._profiles[self._zones["start"][first] :][: length * (1 + len(others))]
            self._groups.append((first, profiles.reshape(-1, length)))

    @property
    def lengths(self) -> list[int]:
        """The number of samples in each zone's profile."""
        return [*self._zones["samples"].tolist()]

    def profiles(self, image: Array, ellipse: Ellipse) -> Array:
        """The zones' angular profiles of an image [y, x], concatenated. The next call overwrites them.

        They are sums of counts, without `shares`, and have the roll-off of a cubic B-spline.
        """
        sum_zones(
            np.ascontiguousarray(image),
            ellipse.coefficients(),
            self._zones,
            self._moment_filter,
            self._table,
            self._profiles,
        )
        return self._profiles

    def __call__(self, image: Array, ellipse: Ellipse) -> Array:
        """Convert an image [y, x] to complex64 [harmonic], summed over the zones."""
        out = np.zeros(len(self._harmonics), np.complex64)
        self.profiles(image, ellipse)
        for first, profiles in self._groups:
            _add_shares(scipy.fft.rfft(profiles), first, self._harmonics, self._shares, out)
        return out


@functools.cache
def _moment_filter(reach: float) -> Array:
    """The filter [moment, tap] from a bin's moments to the samples near it.

    Each tap is a polynomial in t, a pixel's azimuth from its bin's middle divided by `reach`. It approximates a cubic
    B-spline, with the least change that cancels the spline's aliases within the band.
    """
    t = np.cos(np.pi * (np.arange(48) + 0.5) / 48)
    positions, frequencies = (TAPS - 1) / 2 + reach * t, np.linspace(-1, 1, 129)[:, None] / _SAMPLES_PER_FRINGE
    spline = cubic_spline(positions - np.arange(TAPS)[:, None])
    waves = np.exp(-2j * np.pi * frequencies * np.arange(TAPS))
    aliases = waves @ spline - np.sinc(frequencies) ** 4 * np.exp(-2j * np.pi * frequencies * positions)
    change = np.linalg.solve((waves.conj().T @ waves).real + 1e-4 * np.eye(TAPS), (waves.conj().T @ aliases).real)
    weights = (1.05 - t**2) ** 2 + 0.003  # Few pixels lie at the full reach.
    return np.polynomial.polynomial.polyfit(t, (spline - change).T, MOMENTS - 1, w=weights).astype(np.float32, "C")


@kernel
def _add_shares(spectra: Array, first: int, harmonics: Array, shares: Array, out: Array) -> None:
    """Add to `out` [harmonic] the weighted `spectra` [zone, bin] of the zones from `first` on."""
    resolved = np.searchsorted(harmonics, spectra.shape[1])
    for i in range(len(spectra)):
        for k in range(resolved):
            out[k] += shares[first + i, k] * spectra[i, np.uint64(harmonics[k])]
