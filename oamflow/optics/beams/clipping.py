"""Keep a ring's fringes within a range, by changing their own harmonics as little as is needed.

Clipping a signal spreads it over other harmonics, which the field does not have. So the clipped-off peaks are filtered
to the harmonics in use and subtracted, a few times over, until nothing is left to clip.
"""

import numpy as np
import scipy.fft

from oamflow.core.stream import Array

_OVERSAMPLING = 8  # Samples for each fringe of the highest harmonic.
# Shares of the range: peaks are clipped to the first, and accepted below the second. The rest allows for the peaks
# between the samples, and keeps the intensity clear of zero, where the field would be slow to find.
_CLIPPED_TO, _ACCEPTED = 0.95, 0.97
_MAX_ROUNDS = 24


def limit_fringes(series: Array, limit: float) -> Array:
    """Change the s_k of 2 Re Σ s_k exp(ikφ) so that it stays within ±`limit`. Both are [frame, k from 0].

    Harmonic 0 is ignored and given as 0.

    >>> np.round(limit_fringes(np.array([[0, 0.25], [0, 4]]), limit=1).real, 2)
    array([[0.  , 0.25],
           [0.  , 0.48]])
    """
    series, count = series.astype(np.complex128), series.shape[1]
    series[:, 0], samples = 0, 2 * scipy.fft.next_fast_len(_OVERSAMPLING * max(count, 16) // 2, real=True)
    pending = np.arange(len(series))
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        signal = scipy.fft.irfft(series[pending], samples, norm="forward")
        peaks = np.abs(signal).max(axis=1)
        pending, signal, peaks = (each[peaks > _ACCEPTED * limit] for each in (pending, signal, peaks))
        if not (len(pending) and rounds_left):
            break
        excess = signal - np.clip(signal, -_CLIPPED_TO * limit, _CLIPPED_TO * limit)
        change = scipy.fft.rfft(excess, norm="forward")[:, :count]
        change[:, 0] = 0
        # The filter lowers the peaks that are subtracted, so the step is lengthened to make up for that.
        kept = 2 * (change.real**2 + change.imag**2).sum(axis=1)
        series[pending] -= change * ((excess**2).mean(axis=1) / (kept + 1e-300))[:, None]
    series[pending] *= (_ACCEPTED * limit / peaks)[:, None]
    return series
