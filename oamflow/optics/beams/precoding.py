"""Find the one coherent field whose intensity round a ring is a given Fourier series.

An intensity that is nowhere negative and has harmonics up to N is |E|² for a field E of N + 1 neighbouring charges
(Fejér and Riesz). The field of minimum phase is the one taken here.
"""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.minimum_phase import minimum_phase_field
from oamflow.optics.beams.beam_types import PerfectVortex
from oamflow.optics.beams.ring_layout import RingLayout

# The least intensity, as a share of the mean. The logarithm of a true zero would need endless samples.
FLOOR = 1e-4
_FIRST_OVERSAMPLING, _LAST_OVERSAMPLING = 16, 4096  # Samples for each fringe of the highest harmonic.
_TOLERANCE = 1e-12  # The share of the field's power that may lie beyond its charges.
_MOST_SAMPLES = 2**20  # That are transformed at once.


def spectral_factor(series: Array) -> Array:
    """The field Σ c_k exp(ikφ) for the intensity s_0 + 2 Re Σ s_k exp(ikφ), as complex64 [frame, k from 0].

    `series` holds the s_k in the same shape. An intensity that comes near zero, or below, is first raised evenly to
    `FLOOR`, which changes none of its fringes.

    >>> np.round(spectral_factor(np.array([[5, 2j]])), 5) + 0
    array([[2.+0.j, 0.+1.j]], dtype=complex64)
    """
    field, count = np.zeros(series.shape, np.complex64), series.shape[1]
    pending, oversampling = np.flatnonzero(series.any(axis=1)), _FIRST_OVERSAMPLING
    while len(pending):
        samples, unsettled = scipy.fft.next_fast_len(oversampling * count, real=True), []
        for frames in np.array_split(pending, min(len(pending), math.ceil(len(pending) * samples / _MOST_SAMPLES))):
            field[frames], spill = _factor(series[frames].astype(np.complex128), samples)
            unsettled.append(frames[spill > _TOLERANCE])
        pending = np.concatenate(unsettled) if oversampling < _LAST_OVERSAMPLING else pending[:0]
        oversampling *= 4
    return field


def standing_beats(layout: RingLayout, outermost: PerfectVortex, offsets: Array) -> list[Array]:
    """For each ring, the fringes [k from 0] that its neighbours add to every frame, as terms of its own series.

    A field of minimum phase has nearly all of its `offset` in its lowest charge. So two neighbours beat at the
    difference of those charges, on a ring of the same width midway between them, which overlaps both.
    """
    beats, lowest = [np.zeros(count + 1) for count in layout.counts], [charges[0] for charges in layout.charges]
    gap = (layout.spacing * outermost.radius / outermost.width) ** 2
    for outer in range(len(beats) - 1):
        term, rest = divmod(int(lowest[outer + 1] - lowest[outer]), layout.step)
        height = math.sqrt(offsets[outer] * offsets[outer + 1]) * math.exp(-gap / 2)
        for ring in beats[outer : outer + 2]:
            if not rest and 0 < term < len(ring):
                ring[term] += height * math.exp(-gap / 4)
    return beats


def _factor(series: Array, samples: int) -> tuple[Array, Array]:
    """The field's coefficients from so many samples, and the share of each frame's power that they leave out."""
    intensity = scipy.fft.irfft(series, samples, norm="forward")
    least = FLOOR * np.abs(intensity).mean(axis=1, keepdims=True)
    intensity += np.maximum(least - intensity.min(axis=1, keepdims=True), 0)
    spectrum = scipy.fft.fft(minimum_phase_field(intensity), norm="forward", overwrite_x=True)
    beyond = spectrum[:, series.shape[1] :]
    return spectrum[:, : series.shape[1]], (beyond.real**2 + beyond.imag**2).sum(axis=1) / intensity.mean(axis=1)
