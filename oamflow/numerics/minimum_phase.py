"""The field of minimum phase that has a given intensity round a circle.

Of all the fields E(φ) with one intensity, exactly one, up to a constant phase, has a logarithm with no negative
harmonics. So its log E is the analytic signal of ½ log I, which is the Kramers-Kronig relation. If I has harmonics only
up to N, that field has only the charges 0 to N (the theorem of Fejér and Riesz).
"""

import numpy as np
import scipy.fft

from oamflow.core.stream import Array


def minimum_phase_field(intensity: Array) -> Array:
    """The complex field [..., azimuth] for a positive `intensity` at evenly spaced azimuths. Its mean is positive.

    The logarithm has more harmonics than the intensity, and more still where that nears zero, so sample it finely.

    >>> field = 2 + 1j * np.exp(2j * np.pi * np.arange(64) / 64)
    >>> np.allclose(minimum_phase_field(np.abs(field) ** 2), field)
    True
    """
    samples = intensity.shape[-1]
    cepstrum = scipy.fft.rfft(np.log(intensity))
    cepstrum[..., 0] /= 2
    if samples % 2 == 0:
        cepstrum[..., -1] /= 2
    return np.asarray(np.exp(scipy.fft.ifft(cepstrum, samples)))
