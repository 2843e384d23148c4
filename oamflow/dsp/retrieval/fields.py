"""The complex field on each circle from its intensity, and from those the power and the phase of each charge.

Where the reference outshines the beam, their sum never winds about zero relative to the reference. With the reference
below the beam's charges, the sum is then the field of minimum phase. With it above, it is that field's conjugate.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.retrieval.charges import Charges
from oamflow.dsp.retrieval.circles import Circles, without_noise
from oamflow.dsp.retrieval.rough_center import FAINTEST
from oamflow.numerics.minimum_phase import minimum_phase_field

_SAMPLES_PER_FRINGE = 16  # The logarithm has far more harmonics than the intensity.
_DARKEST = 1e-3  # Of a circle's mean: the floor that keeps the logarithm finite.
_CLIPPED_MEAN = 0.6  # Of a pixel's noise. Clipped at zero, that has a mean of 0.4, which passes for background.
_LEAST_ZERO_ERROR = 2e-3  # Of the brightest circle's mean: what sampling and the background's fit may leave.
_DIM = 0.1  # Of the brightest circle's mean.
_POOLED_CIRCLES = 9
_LIT_SIGMAS = 2.0  # A circle is lit if its mean is so many times the noise that is left on it.


@dataclass(frozen=True)
class Fields:
    """What was retrieved on each lit circle. Every array has the circle as its first axis."""

    radii: Array  # In pixels.
    areas: Array  # In pixels or detectors.
    amplitudes: Array  # Complex [circle, k], in √counts, of the charge k steps from the reference, which is real.
    variances: Array  # [circle, k]: about how much noise adds to their squared magnitudes.
    beam_peak: Array  # The beam's greatest amplitude round the circle, over the reference's.
    least_beam_peak: Array  # The same, if too much background was subtracted by as much as is likely.
    noise: float  # The standard deviation of a pixel or a detector, in counts.

    @cached_property
    def powers(self) -> Array:
        """The counts in each circle and charge, as [circle, k]."""
        return np.asarray(self.areas[:, None] * np.abs(self.amplitudes) ** 2)

    @cached_property
    def light(self) -> Array:
        """The counts in each circle, of the reference and the beam together."""
        return np.asarray(self.powers.sum(axis=1))

    @cached_property
    def mean(self) -> Array:
        """The mean intensity on each circle, in counts."""
        return np.asarray(self.light / self.areas)

    @cached_property
    def beam(self) -> Array:
        """The counts in each circle, of the beam alone."""
        return np.asarray(self.powers[:, 1:].sum(axis=1))


def retrieve_fields(circles: Circles, highest: int, clipped_at_zero: bool = False) -> Fields:
    """The field of minimum phase on each circle that is lit, for an intensity with harmonics up to `highest`.

    `clipped_at_zero` says that the sensor cut off the noise below its dark level.
    """
    unmeasured = [(0, 0), (0, max(0, highest + 1 - circles.harmonics.shape[1]))]
    highest -= unmeasured[1][1]
    circles, variance = without_noise(replace(circles, harmonics=circles.harmonics[:, : highest + 1]))
    lit = circles.mean > np.maximum(_LIT_SIGMAS * np.sqrt(2 * variance.sum(axis=1)), FAINTEST * circles.mean.max())
    mean, samples = circles.mean[lit, None], scipy.fft.next_fast_len(_SAMPLES_PER_FRINGE * max(highest, 16), real=True)
    intensity = scipy.fft.irfft(circles.harmonics[lit], samples, norm="forward")
    zero_error = max(_CLIPPED_MEAN * circles.noise * clipped_at_zero, _LEAST_ZERO_ERROR * circles.mean.max())
    field, raised = (minimum_phase_field(np.maximum(intensity + rise, _DARKEST * mean)) for rise in (0, zero_error))
    amplitudes = scipy.fft.fft(field, norm="forward")[:, : highest + 1]
    reference, peaks = amplitudes[:, :1].real, (_beam_peak(field), _beam_peak(raised))
    amplitudes, variances = np.pad(amplitudes, unmeasured), np.pad(variance[lit] / reference**2, unmeasured)
    return Fields(circles.radii[lit], circles.areas[lit], amplitudes, variances, *peaks, circles.noise)


def _beam_peak(field: Array) -> Array:
    return np.asarray(np.abs(field / field.mean(axis=1, keepdims=True) - 1).max(axis=1))


def charge_amplitudes(fields: Fields, charges: Charges) -> Array:
    """√power · exp(i · phase) for each of `charges.modes`, where the powers are summed over radii and add up to 1.

    A phase is relative to the reference on the same circle. It is the mean over the circles, by that charge's power.
    """
    amplitudes, noise = fields.amplitudes[:, charges.fringes], fields.noise**2 / fields.light[:, None]
    # A dim reference magnifies the noise, and a broad one has many dim circles. There a charge must stand out to count.
    stands_out = ndimage.uniform_filter1d(np.abs(amplitudes) ** 2 - 3 * noise, _POOLED_CIRCLES, axis=0) > 0
    amplitudes = amplitudes * (stands_out | (fields.mean > _DIM * fields.mean.max())[:, None])
    power = fields.areas @ np.abs(amplitudes) ** 2
    phases = np.angle(fields.areas @ (np.abs(amplitudes) * amplitudes)) * (-1 if charges.reference_is_above else 1)
    return np.asarray(np.sqrt(power / (power.sum() or 1)) * np.exp(1j * phases))
