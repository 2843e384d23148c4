"""Demultiplexing (Eq. 19): one Fourier transform from a restored profile to every pair's amplitude and phase."""

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.pruned_dft import PrunedDft


class Demultiplexer:
    """Recovers A_p · exp(iΔφ_p) from restored profiles Σ (A_p · response_p / 2) cos(2pφ + Δφ_p).

    A profile has `samples` azimuths. `bins` and `response` are [mode], as an `Aperture` gives them. If all the bins are
    even, the profile's two halves are added first, which halves the transform. A bin beyond the Nyquist limit is read
    from its alias, and conjugated.

    >>> phi = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    >>> pair = Demultiplexer(16, np.array([2]), response=np.array([4]))(np.array([3 * np.cos(2 * phi + 0.5)]))
    >>> f"{abs(pair[0, 0]):.3f} at {np.angle(pair[0, 0]):.3f}"
    '1.500 at 0.500'
    """

    def __init__(self, samples: int, bins: Array, response: Array) -> None:
        folds = 1 if samples % 2 or (bins % 2).any() else 2
        self._length = samples // folds
        bins = bins // folds % self._length
        self._bins, self._conjugated = np.minimum(bins, self._length - bins), np.flatnonzero(2 * bins > self._length)
        self._scale = (4 / (samples * response)).astype(np.float32)
        self._pruned = PrunedDft.if_quicker(self._length, bins, self._scale)

    def __call__(self, profiles: Array) -> Array:
        """Convert restored profiles [frame, azimuth] to complex64 amplitudes [frame, mode]."""
        profiles, length = np.ascontiguousarray(profiles, np.float32), self._length
        if self._pruned:
            return self._pruned(profiles)
        folded = profiles[:, :length] + profiles[:, length:] if length < profiles.shape[1] else profiles
        pairs: Array = scipy.fft.rfft(folded).take(self._bins, axis=1) * self._scale
        pairs.imag[:, self._conjugated] *= -1
        return pairs
