"""The matched filter for a ring of detectors: a least-squares fit of an offset plus Σ Re(c_p · exp(2ipφ)).

If the detectors all work and are evenly spaced over a whole or half turn, that fit is one Fourier transform.
"""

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
    spaced. All the modes that were `sent` are fitted, so that none leaks into `modes`.
    """

    def __init__(
        self, aperture: Aperture, beam: Beam | None, modes: Array, sent: Array, alive: Array, angles: Array | None
    ) -> None:
        response, count = aperture.response(beam, modes), aperture.samples
        self._alive = np.flatnonzero(alive)
        self._transform: Demultiplexer | None = None
        #: [mode]: the variance of an amplitude's real part, for unit variance in each detector.
        self.noise_gains = 8 / (count * response**2)
        if angles is None and alive.all() and aperture.is_orthogonal:
            aperture.check(beam, modes, sent)
            self._transform = Demultiplexer(count, aperture.bins(modes), response)
            return
        aperture.check_light(beam, modes)
        angles = aperture.arc * np.arange(count) / count if angles is None else angles
        fitted = np.union1d(modes, sent)
        with threadpool_limits(1):
            inverse = _pseudo_inverse(angles[alive], fitted)[:, np.searchsorted(fitted, modes)] * (
                2 / response[:, None]
            )
        ideal, self.noise_gains = self.noise_gains, (inverse**2).sum(axis=0).mean(axis=1)
        if len(noisy := modes[~(self.noise_gains < _MAX_NOISE_RATIO**2 * ideal)]):
            raise ValueError(
                f"these detectors leave gaps too wide to separate {len(noisy)} of the {len(modes)} pair modes; "
                "spread them more evenly over half a turn, use more, or use fewer modes"
            )
        self._pseudo_inverse = np.ascontiguousarray(inverse.reshape(len(inverse), -1), np.float32)

    def __call__(self, counts: Array) -> Array:
        """Convert counts [frame, detector] to complex64 amplitudes [frame, mode]."""
        live = counts if self._transform else counts.take(self._alive, axis=1)
        centered = restore(live, "mean", 0, np.empty(live.shape, np.float32))
        return (
            self._transform(centered) if self._transform else product(centered, self._pseudo_inverse).view(np.complex64)
        )


def _pseudo_inverse(angles: Array, modes: Array) -> Array:
    """The least-squares matrix [detector, mode, part] from counts to the real and imaginary parts of each c_p."""
    count, unknowns = len(angles), 2 * len(modes) + 1
    if count < unknowns:
        raise ValueError(
            f"{count} working detectors cannot separate {len(modes)} pair modes; "
            f"use at least {unknowns}, or send only {(count - 1) // 2} modes"
        )
    if count * unknowns > _MAX_MATRIX_ENTRIES:
        raise ValueError(f"least squares on {count:,} detectors and {len(modes):,} modes is too large; use fewer")
    waves = np.exp(-2j * np.outer(angles, modes)).view(np.float64)
    waves -= waves.mean(axis=0)  # This fits the offset too.
    gram = waves.T @ waves + 1e-12 * count * np.eye(unknowns - 1)
    inverse = scipy.linalg.solve(gram, waves.T, assume_a="pos", check_finite=False).T
    # The small regularising term above would hide a mode that the detectors cannot see at all.
    unseen = np.abs((inverse * waves).sum(axis=0) - 1) > 1e-4
    return np.asarray(np.where(unseen, np.inf, inverse).reshape(count, len(modes), 2))
