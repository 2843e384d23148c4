"""The matched filter for a ring of detectors: a least-squares fit of an offset plus Σ Re(c_p · exp(2ipφ)).

If the detectors all work and are evenly spaced over a whole or half turn, that fit is one Fourier transform.
"""

import math

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from oamflow.core.stream import Array
from oamflow.dsp.sampling.aperture import Aperture
from oamflow.dsp.sampling.demux import Demultiplexer
from oamflow.dsp.sampling.restoration import restore
from oamflow.numerics.matrix_product import product
from oamflow.optics.beams.beam_types import Beam

_MAX_MATRIX_ENTRIES = 2**25
_MAX_NOISE_RATIO = 1e3  # The most noise that a mode may have, over what evenly spaced detectors would give.


class RingMatchedFilter:
    """Estimates A_p · exp(iΔφ_p) for `modes`, from detectors that each read the mean intensity over their area.

    `alive` masks the working detectors. `angles` are the detectors' azimuths in radians, or None if they are evenly
    spaced. All the modes that were `sent` are fitted, so that none leaks into `modes`. Odd harmonics are modes that end
    in a half. If the `phases` of those sent are given, each has only a real amplitude to fit, and half as many
    detectors will do.
    """

    def __init__(
        self,
        aperture: Aperture,
        beam: Beam | None,
        modes: Array,
        sent: Array,
        alive: Array,
        angles: Array | None,
        phases: Array | None = None,
    ) -> None:
        response, count = aperture.response(beam, modes), aperture.samples
        self._alive = np.flatnonzero(alive)
        self._transform: Demultiplexer | None = None
        #: [mode]: the variance of an amplitude's real part, for unit variance in each detector.
        self.noise_gains = 8 / (count * response**2)
        regular, odd = angles is None and alive.all() and phases is None, bool((sent % 1).any())
        if regular and aperture.is_orthogonal and not odd:
            aperture.check(beam, modes.astype(int), sent.astype(int))
            self._transform = Demultiplexer(count, aperture.bins(modes.astype(int)), response)
            return
        aperture.check_light(beam, modes)
        if regular and math.isclose(aperture.arc, math.tau, rel_tol=1e-5) and count > 4 * sent.max():
            self._transform = Demultiplexer(count, (2 * modes).astype(int), response)
            return
        angles = aperture.arc * np.arange(count) / count if angles is None else angles
        fitted = np.union1d(modes, sent)
        with threadpool_limits(1):
            inverse = _pseudo_inverse(angles[alive], fitted, phases)[:, np.searchsorted(fitted, modes)]
        inverse = inverse * (2 / response[:, None])
        ideal, self.noise_gains = self.noise_gains, (inverse**2).sum(axis=0).mean(axis=1)
        if len(noisy := modes[~(self.noise_gains < _MAX_NOISE_RATIO**2 * ideal)]):
            if phases is not None:
                raise ValueError(
                    f"at these phases, {len(noisy)} of the {len(modes)} modes look alike on the detectors; "
                    "give the synthesizer `phases: 45 deg`, or use more detectors"
                )
            raise ValueError(
                f"these detectors leave gaps too wide to separate {len(noisy)} of the {len(modes)} pair modes; "
                f"spread them more evenly over {'a whole' if odd else 'half a'} turn, use more, or use fewer modes"
            )
        if phases is not None:
            turns = phases[np.searchsorted(fitted, modes)]
            inverse = inverse * np.stack([np.cos(turns), np.sin(turns)], axis=1)
        self._pseudo_inverse = np.ascontiguousarray(inverse.reshape(len(inverse), -1), np.float32)

    def __call__(self, counts: Array) -> Array:
        """Convert counts [frame, detector] to complex64 amplitudes [frame, mode]."""
        live = counts if self._transform else counts.take(self._alive, axis=1)
        centered = restore(live, "mean", 0, np.empty(live.shape, np.float32))
        return (
            self._transform(centered) if self._transform else product(centered, self._pseudo_inverse).view(np.complex64)
        )


def _pseudo_inverse(angles: Array, modes: Array, phases: Array | None) -> Array:
    """The least-squares matrix [detector, mode, part] from counts to the real and imaginary parts of each c_p.

    With `phases` there is one part, which is c_p along its phase.
    """
    count, parts = len(angles), 2 if phases is None else 1
    unknowns = parts * len(modes) + 1
    if count < unknowns:
        raise ValueError(
            f"{count} working detectors cannot separate {len(modes)} pair modes; "
            f"use at least {unknowns}, or send only {(count - 1) // parts} modes"
        )
    if count * unknowns > _MAX_MATRIX_ENTRIES:
        raise ValueError(f"least squares on {count:,} detectors and {len(modes):,} modes is too large; use fewer")
    waves = np.exp(-2j * np.outer(angles, modes))
    waves = waves.view(np.float64) if phases is None else (waves * np.exp(-1j * phases)).real
    waves -= waves.mean(axis=0)  # This fits the offset too.
    gram = waves.T @ waves + 1e-12 * count * np.eye(unknowns - 1)
    inverse = scipy.linalg.solve(gram, waves.T, assume_a="pos", check_finite=False).T
    # The small regularising term above would hide a mode that the detectors cannot see at all.
    unseen = np.abs((inverse * waves).sum(axis=0) - 1) > 1e-4
    return np.asarray(np.where(unseen, np.inf, inverse).reshape(count, len(modes), parts))
