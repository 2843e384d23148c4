"""The matched filter for a ring array: least squares, which is one Fourier transform if the ring is whole and even."""

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from oamflow.core.stream import Array
from oamflow.dsp.sampling.aperture import Aperture
from oamflow.dsp.sampling.demux import Demultiplexer
from oamflow.dsp.sampling.restoration import restore
from oamflow.numerics.matrix_product import product
from oamflow.optics.beams.beam_types import Beam

_LARGEST = 2**25  # Entries in the matrix.
_WORST = 1e3  # How many times the noise of an even ring a mode may have.


class RingMatchedFilter:
    """Gives A · exp(iΔφ) from the detectors that are `alive`, at `angles` or else evenly spaced.

    Each reads the mean intensity over its area. Every mode that was `sent` is fitted, so that none leaks.
    """

    def __init__(
        self, aperture: Aperture, beam: Beam | None, modes: Array, sent: Array, alive: Array, angles: Array | None
    ) -> None:
        response, count = aperture.response(beam, modes), aperture.samples
        self._alive = np.flatnonzero(alive)
        self._transform: Demultiplexer | None = None
        #: What unit variance in the detectors adds to that of a mode's real part.
        self.noise_gains = 8 / (count * response**2)
        if angles is None and alive.all() and aperture.is_orthogonal:
            aperture.check(beam, modes, sent)
            self._transform = Demultiplexer(count, aperture.bins(modes), response)
            return
        aperture.check_light(beam, modes)
        angles = aperture.arc * np.arange(count) / count if angles is None else angles
        fitted = np.union1d(modes, sent)
        with threadpool_limits(1):
            inverse = _inverse(angles[alive], fitted)[:, np.searchsorted(fitted, modes)] * (2 / response[:, None])
        even, self.noise_gains = self.noise_gains, (inverse**2).sum(axis=0).mean(axis=1)
        if len(blurred := modes[~(self.noise_gains < _WORST**2 * even)]):
            raise ValueError(
                f"these detectors leave gaps too wide to separate {len(blurred)} of the {len(modes)} pair modes; "
                "spread them more evenly over half a turn, use more, or use fewer modes"
            )
        self._inverse = np.ascontiguousarray(inverse.reshape(len(inverse), -1), np.float32)

    def __call__(self, counts: Array) -> Array:
        """[frame, detector] to [frame, mode]."""
        live = counts if self._transform else counts.take(self._alive, axis=1)
        centred = restore(live, "mean", 0, np.empty(live.shape, np.float32))
        return self._transform(centred) if self._transform else product(centred, self._inverse).view(np.complex64)


def _inverse(angles: Array, modes: Array) -> Array:
    """[detector, mode, part]: from an offset plus Σ Re(c · exp(2ipφ)) to each c's real and imaginary parts."""
    count, unknowns = len(angles), 2 * len(modes) + 1
    if count < unknowns:
        raise ValueError(
            f"{count} working detectors cannot separate {len(modes)} pair modes; "
            f"use at least {unknowns}, or send only {(count - 1) // 2} modes"
        )
    if count * unknowns > _LARGEST:
        raise ValueError(f"least squares on {count:,} detectors and {len(modes):,} modes is too large; use fewer")
    waves = np.exp(-2j * np.outer(angles, modes)).view(np.float64)
    waves -= waves.mean(axis=0)  # Which fits the offset.
    gram = waves.T @ waves + 1e-12 * count * np.eye(unknowns - 1)
    inverse = scipy.linalg.solve(gram, waves.T, assume_a="pos", check_finite=False).T
    # Where the detectors cannot see a mode at all, the small term above would hide that.
    unseen = np.abs((inverse * waves).sum(axis=0) - 1) > 1e-4
    return np.asarray(np.where(unseen, np.inf, inverse).reshape(count, len(modes), 2))
