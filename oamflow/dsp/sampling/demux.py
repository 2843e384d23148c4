"""One Fourier transform from a restored profile to every pair's amplitude and phase."""

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.pruned_dft import ShortDft


class Demultiplexer:
    """Eq. 19. A profile Σ (A·response/2) cos(2pφ + Δφ) gives A·exp(iΔφ) for each of `bins`.

    Even bins need only the sum of the profile's two halves, and so a transform of half the length. A bin beyond
    the middle is found where it folds to, as its conjugate.

    >>> phi = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    >>> pair = Demultiplexer(16, np.array([2]), response=np.array([4]))(np.array([3 * np.cos(2 * phi + 0.5)]))
    >>> f"{abs(pair[0, 0]):.3f} at {np.angle(pair[0, 0]):.3f}"
    '1.500 at 0.500'
    """

    def __init__(self, samples: int, bins: Array, response: Array) -> None:
        folds = 1 if samples % 2 or (bins % 2).any() else 2
        self._length = samples // folds
        bins = bins // folds % self._length
        self._bins, self._folded = np.minimum(bins, self._length - bins), np.flatnonzero(2 * bins > self._length)
        self._scale = (4 / (samples * response)).astype(np.float32)
        self._short = ShortDft.if_quicker(self._length, bins, self._scale)

    def __call__(self, profiles: Array) -> Array:
        """[frame, azimuth] to [frame, mode]."""
        profiles, length = np.ascontiguousarray(profiles, np.float32), self._length
        if self._short:
            return self._short(profiles)
        folded = profiles[:, :length] + profiles[:, length:] if length < profiles.shape[1] else profiles
        pairs: Array = scipy.fft.rfft(folded).take(self._bins, axis=1) * self._scale
        pairs.imag[:, self._folded] *= -1
        return pairs
