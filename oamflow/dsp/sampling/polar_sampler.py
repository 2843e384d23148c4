"""The polar sampler: an image's harmonics round a centre, under any radial weights. Lengths are in pixels.

The weights are zones, whose edges fade. Plain integration and the matched filter differ only in their zones,
and in how much of each zone a harmonic takes.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler_kernel import MOMENTS, RECORD, TAPS, sweep
from oamflow.numerics import simd
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.kernel import kernel

_SAMPLES_A_FRINGE = 4.0  # With so many, the filter from moments to samples has no aliases to speak of.
_MOST_REACH = 5.0  # Samples from a bin's middle to a pixel. The filter's taps end soon after.
# By a square's side: the radians of a harmonic's phase from its middle to its corner that eight moments can follow.
# Squares of 2 come to their limit only with fringes too fine for the pixels, where less is at stake.
_MOST_SPREAD = {4: 3.0, 2: 3.2}
_MOST_ERROR = 8e-4  # Radians of that phase, from working out a pixel's azimuth to second order.


class Zone(NamedTuple):
    """A weight that rises from 0 at `inner` to 1 at `risen`, and falls from `falling` to 0 at `outer`.

    Both edges are smoothsteps, so two zones that share one add up to 1 there. A disc rises below radius 0.
    """

    inner: float
    risen: float
    falling: float
    outer: float

    @property
    def area(self) -> float:
        """The integral of its weight over the plane."""
        hole, disc = (((start + end) / 2) ** 2 + (end - start) ** 2 / 20 for start, end in (self[:2], self[2:]))
        return math.pi * (disc - hole * (self.risen > 0))

    def weight(self, r: Array) -> Array:
        edges = (r - self.inner) / (self.risen - self.inner), (self.outer - r) / (self.outer - self.falling)
        x = np.clip(np.minimum(*edges), 0, 1)
        return np.asarray(x * x * (3 - 2 * x))


def zones_between(edges: Sequence[tuple[float, float]]) -> list[Zone]:
    """From the radii at which each edge starts and ends, going outwards, to the zones between them."""
    return [Zone(*first, *second) for first, second in itertools.pairwise(edges)]


def zones_at(radii: Array) -> list[Zone]:
    """One that peaks at each of these rising radii but the first and last, and is 0 at its neighbours."""
    return zones_between([*itertools.pairwise(radii.tolist())])


def square_side(radius: float, harmonic: float) -> int:
    """The side of the largest squares of pixels that can go to one bin, from this radius outwards."""
    for side, spread in _MOST_SPREAD.items():
        corner = (side - 1) / math.sqrt(2) / max(radius, 1e-9)  # In radians.
        highest = min(harmonic, 1.4 * math.pi * max(radius, 1))  # The pixels hold nothing finer.
        if highest * corner <= spread and highest * corner**3 / 3 <= _MOST_ERROR:
            return side
    return 1


class PolarSampler:
    """For each zone and each of the rising `harmonics` k, gives share · Σ counts · weight(r) · exp(−ikφ).

    `shares` is [zone, harmonic]. Harmonics up to `band` are exact to 1e-3 at worst, and higher ones less so.
    Harmonic 0 has no meaning, since an offset is left out. `stretch` is that of the ovals that it will be given.

    Every pair is the same after half a turn. So where the frame cuts a zone, the pixel opposite stands in for one
    that is missing, and that zone has no odd harmonics. A sampler is for one thread at a time.
    """

    def __init__(
        self, zones: Sequence[Zone], harmonics: Array, shares: Array, band: float, stretch: complex, samples: int = 0
    ) -> None:
        """The first zone's profile has so many `samples`, if that suits it."""
        self._zones = np.zeros(len(zones), RECORD)
        self._harmonics, self._shares = harmonics.astype(np.int64), np.zeros(shares.shape, np.float32)
        start, widening = 0, math.exp(abs(stretch))
        for i, zone in enumerate(zones):
            highest = int(harmonics[shares[i] != 0].max(initial=1))
            side = square_side(zone.inner / widening, min(highest, band))
            corner = (side - 1) / math.sqrt(2) * widening / (2 * math.pi * max(zone.inner - side, 1))  # In turns.
            least = max(_SAMPLES_A_FRINGE * min(highest, band, 0.8 * math.pi * zone.outer), 2 * highest, 32)
            # Zones with the same length are transformed together.
            if samples % 4 or samples < least or 0.5 + corner * samples > _MOST_REACH or (i and samples > 2.2 * least):
                samples = 32 * scipy.fft.next_fast_len(math.ceil(least / 32), real=True)
            self._zones[i] = *zone, math.ceil(8 * (0.5 + corner * samples)) / 8, start, samples, side
            self._shares[i] = shares[i] / np.sinc(np.minimum(harmonics / samples, 0.5)) ** 4
            start += samples
        self._taps = np.stack([_taps(reach) for reach in self._zones["reach"].tolist()])
        self._table = simd.aligned(np.zeros(MOMENTS * (self._zones["samples"].max() + 1)))
        self._profiles = np.zeros(start, np.float32)
        self._groups: list[tuple[int, Array]] = []  # Each run of equal lengths: its first zone, and its profiles.
        for length, run in itertools.groupby(range(len(zones)), self._zones["samples"].__getitem__):
            first, *others = run
            profiles = self._profiles[self._zones["start"][first] :][: length * (1 + len(others))]
            self._groups.append((first, profiles.reshape(-1, length)))

    @property
    def lengths(self) -> list[int]:
        """The samples in each zone's profile."""
        return [*self._zones["samples"].tolist()]

    def profiles(self, image: Array, oval: Ellipse) -> Array:
        """The zones' profiles end to end, good until the next call. They have a cubic B-spline's roll-off."""
        sweep(np.ascontiguousarray(image), oval.terms(), self._zones, self._taps, self._table, self._profiles)
        return self._profiles

    def by_zone(self, image: Array, oval: Ellipse) -> Array:
        """[y, x] to [zone, harmonic]."""
        return self._transform(image, oval, np.zeros(self._shares.shape, np.complex64))

    def __call__(self, image: Array, oval: Ellipse) -> Array:
        """[y, x] to [harmonic], summed over the zones."""
        return np.asarray(self._transform(image, oval, np.zeros((1, len(self._harmonics)), np.complex64))[0])

    def _transform(self, image: Array, oval: Ellipse, out: Array) -> Array:
        self.profiles(image, oval)
        for first, profiles in self._groups:
            _add_shares(scipy.fft.rfft(profiles), first, self._harmonics, self._shares, out)
        return out


@functools.cache
def _taps(reach: float) -> Array:
    """[moment, tap]: each tap as a polynomial in a pixel's azimuth from its bin's middle, over `reach`.

    The taps are a cubic B-spline's, with the least change that cancels its aliases in the band.
    """
    t = np.cos(np.pi * (np.arange(48) + 0.5) / 48)
    positions, frequencies = (TAPS - 1) / 2 + reach * t, np.linspace(-1, 1, 129)[:, None] / _SAMPLES_A_FRINGE
    d = np.abs(positions - np.arange(TAPS)[:, None])
    spline = np.where(d <= 1, (d / 2 - 1) * d**2 + 2 / 3, np.maximum(2 - d, 0) ** 3 / 6)
    waves = np.exp(-2j * np.pi * frequencies * np.arange(TAPS))
    aliases = waves @ spline - np.sinc(frequencies) ** 4 * np.exp(-2j * np.pi * frequencies * positions)
    change = np.linalg.solve((waves.conj().T @ waves).real + 1e-4 * np.eye(TAPS), (waves.conj().T @ aliases).real)
    weights = (1.05 - t**2) ** 2 + 0.003  # Few pixels lie at the full reach.
    return np.polynomial.polynomial.polyfit(t, (spline - change).T, MOMENTS - 1, w=weights).astype(np.float32, "C")


@kernel
def _add_shares(spectra: Array, first: int, harmonics: Array, shares: Array, out: Array) -> None:
    """`spectra` are those of the zones from `first` on. `out` has a row for each zone, or one for all."""
    held = np.searchsorted(harmonics, spectra.shape[1])
    for i in range(len(spectra)):
        row = min(first + i, len(out) - 1)
        for k in range(held):
            out[row, k] += shares[first + i, k] * spectra[i, np.uint64(harmonics[k])]
