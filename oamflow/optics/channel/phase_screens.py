"""Turbulent phase screens with the von Kármán spectrum, made by the FFT method with subharmonics.

Lengths are in metres, spatial frequencies in cycles per metre, and phases in radians.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.special import j1

from oamflow.core.stream import Array
from oamflow.numerics.smooth_noise import white_noise_lattice

_SUBHARMONIC_LEVELS = 16  # Each level holds 69% as much of a Kolmogorov screen's tilt as the one before.
_SAMPLES_PER_PERIOD = 3  # At the cutoff frequency.
_LOW_CELLS = np.arange(-4, 5)  # The frequency cells next to zero, along one axis.


@dataclass(frozen=True)
class VonKarmanSpectrum:
    """The phase's power spectrum, Φ(f) = 0.023 r₀^(-5/3) (f² + 1/L₀²)^(-11/6) exp(-(2πf·l₀/5.92)²).

    `r0` is the Fried parameter, `outer` the outer scale L₀, and `inner` the inner scale l₀. The default scales give
    Kolmogorov's spectrum.
    """

    r0: float
    outer: float = math.inf
    inner: float = 0.0

    def density(self, f: Array) -> Array:
        """Φ(f) at the frequencies `f`, in rad² m²."""
        shape = (f**2 + self.outer**-2) ** (-11 / 6) * np.exp(-((2 * np.pi * f * self.inner / 5.92) ** 2))
        return np.asarray(0.022896 * self.r0 ** (-5 / 3) * shape)

    def variance(self, radius: float) -> float:
        """The expected variance of the phase about its mean over a disc of this `radius`, in rad².

        >>> round(VonKarmanSpectrum(r0=1.0).variance(radius=0.5), 2)  # Noll's value.
        1.03
        """
        f, powers = self._bands(radius)
        x = 2 * np.pi * f * radius
        return float(powers @ np.where(x < 1e-3, x**2 / 4, 1 - (2 * j1(x) / x) ** 2))

    def with_strehl(self, strehl: float, radius: float) -> "VonKarmanSpectrum":
        """The same spectrum with r₀ chosen so that the variance over a disc of this `radius` is 1/strehl - 1."""
        return replace(self, r0=self.r0 * (self.variance(radius) / (1 / strehl - 1)) ** (3 / 5))

    def scattered_power(self, radius: float) -> tuple[Array, Array]:
        """Return rising frequencies, and an estimate of the fraction of a beam's power that is scattered beyond each.

        The phase components finer than f scatter a fraction equal to their variance. The slopes of the coarser ones
        then spread that light further. `radius` is the beam's.
        """
        f, powers = self._bands(radius)
        shares, slopes = np.clip(np.cumsum(powers[::-1])[::-1], 1e-9, 1), np.cumsum(powers * f**2)
        return np.sqrt(f**2 - slopes * np.log(shares)), shares

    def _bands(self, radius: float) -> tuple[Array, Array]:
        """Logarithmically spaced frequencies, and the phase's variance in the band round each."""
        logarithms, step = np.linspace(-24, 16, 2001, retstep=True)
        f = np.exp(logarithms) / radius
        return f, 2 * np.pi * f**2 * self.density(f) * step


class PhaseScreens:
    """Makes square windows on infinite random phase screens, which hold frequencies up to `cutoff`.

    A window extends at least `reach` from its centre, and has `shape` samples of this `pitch`. One random key gives the
    same Fourier components whatever the strength or the cutoff, so that conditions can be compared.
    """

    def __init__(self, spectrum: VonKarmanSpectrum, reach: float, cutoff: float) -> None:
        # The FFT's period is at least twice the window, or the window's opposite sides would be too alike. It is
        # rounded up so that beams of about one size get the same period.
        self._period = period = 2.0 ** (math.ceil(2 * math.log2(4 * reach)) / 2)
        self._steps = steps = np.arange(-math.ceil(cutoff * period), math.ceil(cutoff * period) + 1)
        self._size = scipy.fft.next_fast_len(_SAMPLES_PER_PERIOD * int(steps[-1]))
        self.pitch = period / self._size
        self.shape = (2 * math.ceil(reach / self.pitch) + 1,) * 2
        self._spectrum, self._cutoff = spectrum, cutoff

    @property
    def memory(self) -> int:
        """An estimate of the peak memory needed to make one screen, in bytes."""
        return 34 * int(self._size) ** 2

    def phase(self, key: Sequence[int], center: complex = 0, heading: complex = 0) -> Array:
        """The phase [y, x] of the screen with this random `key`, in the window round `center`, which is x + iy.

        The FFT part of a screen is periodic. So that wind never brings it back, give the wind's direction x + iy as
        `heading`: along that direction it then fades into an independent one every period.
        """
        offsets = (np.arange(self.shape[0]) - self.shape[0] // 2) * self.pitch
        x, y = center.real + offsets, center.imag + offsets
        phase = self._subharmonics(np.random.default_rng([*key, 0]), x, y)
        if not heading:
            return phase + self._fourier_part(np.random.default_rng([*key, 1]), x[0], y[0])
        along = (x * heading.real + y[:, None] * heading.imag) / abs(heading) / self._period
        for tile in range(math.floor(along.min()), math.ceil(along.max()) + 1):
            share = np.sin(np.pi / 2 * np.cos(np.pi / 2 * np.minimum(np.abs(along - tile), 1)) ** 2)
            phase += share * self._fourier_part(np.random.default_rng([*key, 1 + tile % 2**62]), x[0], y[0])
        return phase

    def _fourier_part(self, rng: np.random.Generator, left: float, top: float) -> Array:
        across, down = (np.exp(2j * np.pi * self._steps * (edge / self._period)) for edge in (left, top))
        spectrum = np.zeros((self._size, self._size), np.complex64)
        waves = white_noise_lattice(rng, int(self._steps[-1])) * self._amplitudes * across * down[:, None]
        spectrum[np.ix_(self._steps, self._steps)] = waves
        return np.asarray(scipy.fft.ifft2(spectrum, norm="forward")[: self.shape[0], : self.shape[1]].real)

    def _subharmonics(self, rng: np.random.Generator, x: Array, y: Array) -> Array:
        """The low frequencies: each level splits the 3 × 3 cells round zero into 9 × 9, and passes on the middle."""
        spacings, amplitudes = self._subharmonic_levels
        waves = np.stack([white_noise_lattice(rng, 4) * level for level in amplitudes])
        across, down = (np.exp(2j * np.pi * spacings[:, None, None] * np.outer(_LOW_CELLS, at)) for at in (x, y))
        total = np.tensordot(down, waves @ across, ([0, 1], [0, 1]))
        return np.asarray((total - waves.sum()).real)  # Less the value at the origin, which may be huge.

    @functools.cached_property
    def _subharmonic_levels(self) -> tuple[Array, list[Array]]:
        """Each level's spacing in frequency, and its waves' amplitudes."""
        spacings = 1 / (self._period * 3.0 ** np.arange(1, _SUBHARMONIC_LEVELS + 1))
        return spacings, [np.sqrt(self._cell_variances(spacing)) for spacing in spacings]

    @functools.cached_property
    def _amplitudes(self) -> Array:
        f = np.hypot(self._steps, self._steps[:, None]) / self._period
        variances = self._spectrum.density(np.maximum(f, 1 / self._period)) / self._period**2
        variances[np.ix_(*[self._steps[-1] + _LOW_CELLS] * 2)] = self._cell_variances(1 / self._period)
        return np.asarray(np.sqrt(variances) * (f <= self._cutoff), np.float32)

    def _cell_variances(self, spacing: float) -> Array:
        """The variances of the 9 × 9 waves round zero frequency, where the spectrum is too steep to be sampled.

        Each wave is given the mean square slope of its whole cell. The middle 3 × 3 are left to the next level.
        """
        fine = (_LOW_CELLS[:, None] + (np.arange(8) - 3.5) / 8).ravel()
        f = np.hypot(fine, fine[:, None])
        slopes = (self._spectrum.density(f * spacing) * f**2).reshape(len(_LOW_CELLS), 8, -1, 8).mean(axis=(1, 3))
        squared = _LOW_CELLS**2 + _LOW_CELLS[:, None] ** 2
        return np.asarray(spacing**2 * slopes * (squared > 2) / np.maximum(squared, 1))
