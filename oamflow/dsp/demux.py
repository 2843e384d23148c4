"""One Fourier transform from a restored profile to every pair's amplitude and phase."""

import numpy as np
import scipy.fft

from oamflow.core.stream import Array


def demultiplex(profiles: Array, bins: Array, response: Array) -> Array:
    """Eq. 19. A profile Σ (A·response/2) cos(2pφ + Δφ) gives A·exp(iΔφ) for each of `bins`.

    >>> phi = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    >>> pair = demultiplex(np.array([3 * np.cos(2 * phi + 0.5)]), np.array([2]), response=np.array([4]))
    >>> f"{abs(pair[0, 0]):.3f} at {np.angle(pair[0, 0]):.3f}"
    '1.500 at 0.500'
    """
    scale = (4 / (profiles.shape[1] * response)).astype(np.float32)
    pairs: Array = scipy.fft.rfft(profiles).take(bins, axis=1) * scale
    return pairs
