"""Phase screens with the von Kármán spectrum, by a Fourier transform and subharmonics."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.special import j1

from oamflow.core.stream import Array
from oamflow.numerics.smooth_noise import lattice

_LEVELS = 16  # Of subharmonics. Each holds 69% as much of a Kolmogorov screen's tilt as the one before.
_SAMPLES_A_RIPPLE = 3
_NEAR = np.arange(-4, 5)  # The cells round zero frequency, along one axis.


@dataclass(frozen=True)
class VonKarmanSpectrum:
    """Φ(f) = 0.023 r₀^(-5/3) (f² + 1/L₀²)^(-11/6) exp(-(2πf·l₀/5.92)²), with f in cycles a metre.

    An infinite outer scale L₀ and an inner scale l₀ of zero give Kolmogorov's.
    """

    r0: float
    outer: float = math.inf
    inner: float = 0.0

    def density(self, f: Array) -> Array:
        shape = (f**2 + self.outer**-2) ** (-11 / 6) * np.exp(-((2 * np.pi * f * self.inner / 5.92) ** 2))
        return np.asarray(0.022896 * self.r0 ** (-5 / 3) * shape)

    def variance(self, radius: float) -> float:
        """The expected variance of the phase about its mean over a disc.

        >>> round(VonKarmanSpectrum(r0=1.0).variance(radius=0.5), 2)  # Noll's value.
        1.03
        """
        f, powers = self._bands(radius)
        x = 2 * np.pi * f * radius
        return float(powers @ np.where(x < 1e-3, x**2 / 4, 1 - (2 * j1(x) / x) ** 2))

    def with_strehl(self, strehl: float, radius: float) -> "VonKarmanSpectrum":
        """The same shape, with the variance 1/SR - 1 over a disc."""
        return replace(self, r0=self.r0 * (self.variance(radius) / (1 / strehl - 1)) ** (3 / 5))

    def scattered_power(self, radius: float) -> tuple[Array, Array]:
        """Frequencies, and about what share of a beam's power the screen sends beyond each.

        Ripples finer than f scatter as much as their variance. The slopes of the coarser ones then spread it.
        """
        f, powers = self._bands(radius)
        shares, slopes = np.clip(np.cumsum(powers[::-1])[::-1], 1e-9, 1), np.cumsum(powers * f**2)
        return np.sqrt(f**2 - slopes * np.log(shares)), shares

    def _bands(self, radius: float) -> tuple[Array, Array]:
        """Frequencies on a logarithmic scale, and the variance round each."""
        logarithms, step = np.linspace(-24, 16, 2001, retstep=True)
        f = np.exp(logarithms) / radius
        return f, 2 * np.pi * f**2 * self.density(f) * step


class PhaseScreens:
    """Endless screens that hold frequencies up to `cutoff`, seen through a window of at least `reach` a side.

    A key draws the same ripples whatever the strength or the cutoff, so that conditions can be compared.
    """

    def __init__(self, spectrum: VonKarmanSpectrum, reach: float, cutoff: float) -> None:
        # At least twice the window, or its far sides would be too alike. Beams of about one size share it.
        self._period = period = 2.0 ** (math.ceil(2 * math.log2(4 * reach)) / 2)
        self._steps = steps = np.arange(-math.ceil(cutoff * period), math.ceil(cutoff * period) + 1)
        self._size = scipy.fft.next_fast_len(_SAMPLES_A_RIPPLE * int(steps[-1]))
        self.pitch = period / self._size
        self.shape = (2 * math.ceil(reach / self.pitch) + 1,) * 2
        self._spectrum, self._cutoff = spectrum, cutoff

    @property
    def memory(self) -> int:
        """About the most bytes that making one takes."""
        return 34 * int(self._size) ** 2

    def phase(self, key: Sequence[int], centre: complex = 0, heading: complex = 0) -> Array:
        """The window round `centre`, x + iy, in radians.

        The Fourier part alone would repeat. Along a `heading` it fades into a fresh one every period.
        """
        offsets = (np.arange(self.shape[0]) - self.shape[0] // 2) * self.pitch
        x, y = centre.real + offsets, centre.imag + offsets
        phase = self._subharmonics(np.random.default_rng([*key, 0]), x, y)
        if not heading:
            return phase + self._ripples(np.random.default_rng([*key, 1]), x[0], y[0])
        along = (x * heading.real + y[:, None] * heading.imag) / abs(heading) / self._period
        for tile in range(math.floor(along.min()), math.ceil(along.max()) + 1):
            share = np.sin(np.pi / 2 * np.cos(np.pi / 2 * np.minimum(np.abs(along - tile), 1)) ** 2)
            phase += share * self._ripples(np.random.default_rng([*key, 1 + tile % 2**62]), x[0], y[0])
        return phase

    def _ripples(self, rng: np.random.Generator, left: float, top: float) -> Array:
        across, down = (np.exp(2j * np.pi * self._steps * (edge / self._period)) for edge in (left, top))
        spectrum = np.zeros((self._size, self._size), np.complex64)
        waves = lattice(rng, int(self._steps[-1])) * self._amplitudes * across * down[:, None]
        spectrum[np.ix_(self._steps, self._steps)] = waves
        return np.asarray(scipy.fft.ifft2(spectrum, norm="forward")[: self.shape[0], : self.shape[1]].real)

    def _subharmonics(self, rng: np.random.Generator, x: Array, y: Array) -> Array:
        """The nine cells round zero frequency are each cut in nine, and the middle nine of those again."""
        spacings, amplitudes = self._levels
        waves = np.stack([lattice(rng, 4) * level for level in amplitudes])
        across, down = (np.exp(2j * np.pi * spacings[:, None, None] * np.outer(_NEAR, at)) for at in (x, y))
        total = np.tensordot(down, waves @ across, ([0, 1], [0, 1]))
        return np.asarray((total - waves.sum()).real)  # Without their value at the origin, which may be vast.

    @functools.cached_property
    def _levels(self) -> tuple[Array, list[Array]]:
        """Each level's spacing in frequency, and its waves' amplitudes."""
        spacings = 1 / (self._period * 3.0 ** np.arange(1, _LEVELS + 1))
        return spacings, [np.sqrt(self._cells(spacing)) for spacing in spacings]

    @functools.cached_property
    def _amplitudes(self) -> Array:
        f = np.hypot(self._steps, self._steps[:, None]) / self._period
        variances = self._spectrum.density(np.maximum(f, 1 / self._period)) / self._period**2
        variances[np.ix_(*[self._steps[-1] + _NEAR] * 2)] = self._cells(1 / self._period)
        return np.asarray(np.sqrt(variances) * (f <= self._cutoff), np.float32)

    def _cells(self, spacing: float) -> Array:
        """The variances of the waves near zero frequency, where the spectrum is too steep to be sampled.

        Each wave has the mean square slope of its whole cell. The middle nine are left to the next level.
        """
        fine = (_NEAR[:, None] + (np.arange(8) - 3.5) / 8).ravel()
        f = np.hypot(fine, fine[:, None])
        slopes = (self._spectrum.density(f * spacing) * f**2).reshape(len(_NEAR), 8, -1, 8).mean(axis=(1, 3))
        squared = _NEAR**2 + _NEAR[:, None] ** 2
        return np.asarray(spacing**2 * slopes * (squared > 2) / np.maximum(squared, 1))
