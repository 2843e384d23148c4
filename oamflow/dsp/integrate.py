"""Radial integration (Eq. 14) of an image that is restored at each radius."""

import functools

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.bins import Bins, Entries
from oamflow.dsp.kernel import kernel
from oamflow.dsp.offsets import excess, offset_curve
from oamflow.dsp.orbits import find_orbits
from oamflow.dsp.restore import Subtract
from oamflow.dsp.zones import Zones

f32 = np.float32
_COARSE = 4  # The innermost zones hold few harmonics, and have so many times fewer samples.
_SAMPLES_A_HARMONIC = 4  # Which they keep at least, so that the spline's own aliases stay small.


class Annulus:
    """The pixels between two radii. Lengths are in pixels."""

    def __init__(
        self, shape: tuple[int, ...], center: tuple[float, float], inner: float, outer: float, samples: int
    ) -> None:
        self._orbits = orbits = find_orbits(shape, center, inner, outer, samples)
        zones, lanes = Zones(inner, outer), len(orbits.TURNS)
        ring, outward = np.divmod(orbits.r - inner, 1)
        self._rings, self._outward = ring.astype(np.uint32), outward.astype(f32)
        self._norms = (1 / np.maximum(lanes * self._by_ring(orbits.share), 1e-9)).astype(f32)
        weights = zones.window(orbits.r) * orbits.share
        weights /= lanes * weights.sum()
        self._areas = lanes * self._by_ring(weights)
        self._samples = samples

        # Zones that hold every harmonic of the profile are one. An orbit where two fade is listed in both.
        whole = np.count_nonzero(zones.highest >= samples // 2) - 1
        zone, inward = zones.split(orbits.r)
        zone, inward, highest = np.maximum(zone - whole, 0), inward * (zone >= whole), zones.highest[whole:]
        twice = np.flatnonzero(inward)
        listed, parts = np.append(np.arange(len(zone)), twice), np.append(1 - inward, inward[twice])
        # The rings are summed apart for each share. A second listing has a share of 0 in them.
        self._shares, kinds = np.unique(np.append(orbits.share, np.zeros(len(twice))), return_inverse=True)
        ring = self._rings[listed]
        entries = Entries(
            orbit=listed,
            zone=np.append(zone, zone[twice] + 1),
            weight=parts * weights[listed],
            ring=ring,
            outward=self._outward[listed],
            slot=kinds * len(self._norms) + ring,
        )
        coarse = samples // _COARSE if samples % (_COARSE * lanes) == 0 else 0
        border = int(np.count_nonzero(_SAMPLES_A_HARMONIC * highest > coarse))
        bands = [(0, border, samples), (border, len(highest), coarse)]
        self._bands = [self._band(entries, start, highest[start:stop], n) for start, stop, n in bands if start < stop]

    def integrate(self, images: Array, subtract: Subtract, black: float) -> Array:
        """[frame, y, x] to [frame, azimuth]: the mean over radius, by area, of the restored image."""
        profiles = np.empty((len(images), self._samples), f32)
        for image, profile in zip(images, profiles, strict=True):
            packed = self._orbits.pack(image)
            sums = np.zeros((len(self._shares), len(self._norms), 2, len(self._orbits.TURNS)), f32)
            for bins, _ in self._bands:
                bins.sweep(packed, sums)
            means = _ring_means(sums, self._shares, self._norms)
            profile[:] = join_zones([(bins.profiles(means), kept) for bins, kept in self._bands])
            if subtract == "half_max":
                # The two restorations differ by a function of radius alone, which integrates to a constant.
                profile += ((means - self._half_maxima(image, means, black)) * self._areas).sum()
        return profiles

    def restore(self, images: Array, subtract: Subtract, black: float) -> Array:
        """The restored images (Fig. 1d), zero outside the annulus."""
        restored = np.zeros(images.shape, f32)
        for image, out in zip(images, restored, strict=True):
            values = image.take(self._pixels)
            offsets = (self._by_ring(self._orbits.share * values.sum(axis=1, dtype=float)) * self._norms).astype(f32)
            if subtract == "half_max":
                offsets = self._half_maxima(image, offsets, black)
            out.put(self._pixels, values - np.polyval(offset_curve(offsets)[self._rings].T, self._outward)[:, None])
        return restored

    def _band(self, entries: Entries, start: int, highest: Array, samples: int) -> tuple[Bins, Array]:
        """The zones from `start` on, and what is kept of their harmonics, to match the full profile's roll-off."""
        entries = entries._replace(zone=entries.zone - start)
        entries = entries.take((entries.zone >= 0) & (entries.zone < len(highest)))
        harmonics = np.arange(samples // 2 + 1)
        gains = (np.sinc(harmonics / self._samples) / np.sinc(harmonics / samples)) ** 4 * self._samples / samples
        kept = (gains * (harmonics <= highest[:, None])).astype(f32)
        return Bins(self._orbits, entries, len(highest), len(self._norms), samples), kept

    @functools.cached_property
    def _pixels(self) -> Array:
        return self._orbits.pixels()

    def _by_ring(self, values: Array) -> Array:
        """Sum a value of each orbit, shared between the two rings beside it."""
        count = int(self._rings.max()) + 2
        outer = values * self._outward
        return np.bincount(self._rings, values - outer, count) + np.bincount(self._rings + 1, outer, count)

    def _half_maxima(self, image: Array, means: Array, black: float) -> Array:
        most = excess(image.reshape(-1), self._pixels, self._rings, self._outward, means)
        return np.asarray((means + most + f32(black)) / 2)


def join_zones(bands: list[tuple[Array, Array]]) -> Array:
    """One profile, from [zone, azimuth] arrays and what is kept of each [zone, harmonic]. The first is the longest."""
    first, kept = bands[0]
    if len(bands) == len(first) == 1 and kept.all():
        return np.asarray(first[0])
    spectrum = np.zeros(kept.shape[1], np.complex64)
    for zones, kept in bands:
        _add_kept(scipy.fft.rfft(zones), kept, spectrum)
    return np.asarray(scipy.fft.irfft(spectrum, first.shape[1]))


@kernel
def _add_kept(spectra: Array, kept: Array, total: Array) -> None:
    for zone in range(len(kept)):
        for k in range(kept.shape[1]):
            total[k] += kept[zone, k] * spectra[zone, k]


@kernel
def _ring_means(sums: Array, shares: Array, norms: Array) -> Array:
    means, carried = np.empty_like(norms), 0.0
    for ring in range(len(norms)):
        whole = outer = 0.0
        for kind in range(len(shares)):
            for lane in range(sums.shape[3] if shares[kind] else 0):
                whole += shares[kind] * sums[kind, ring, 0, lane]
                outer += shares[kind] * sums[kind, ring, 1, lane]
        means[ring], carried = norms[ring] * (whole - outer + carried), outer
    return means
