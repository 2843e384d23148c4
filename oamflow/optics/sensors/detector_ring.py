"""A circular array of photodetectors, and the mean intensity on each."""

import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.matrix_product import product
from oamflow.optics.beams.beam_types import DARK_MARGIN, Beam, annulus
from oamflow.optics.beams.circles import Places, evaluate, locate
from oamflow.optics.beams.intensity_pattern import IntensityPattern
from oamflow.optics.beams.light import CompactLight, intensity_on_circle
from oamflow.optics.sensors.quadrature import gauss, pair_means


@dataclass(frozen=True)
class DetectorRing:
    """Detector k is the sector between two radii, centred on the azimuth k · arc / count, or on its `places`."""

    count: int
    inner: float
    outer: float
    fill: float
    arc: float
    places: tuple[float, ...] = ()

    @property
    def angles(self) -> Array:
        return np.array(self.places) if self.places else self.arc * np.arange(self.count) / self.count

    @property
    def span(self) -> float:
        """The angle that one detector covers."""
        return self.fill * self.arc / self.count

    def is_regular(self, modes: Array) -> bool:
        """Whether the detectors are evenly spread over a whole turn, with more than two to each fringe."""
        return math.isclose(self.arc, 2 * math.pi) and self.count > 4 * int(modes.max()) and not self.places

    def radii(self, phase: float) -> tuple[Array, Array]:
        """Radii along a detector, for light that turns by `phase` along it, and their shares of its area."""
        nodes, weights = gauss(phase, most=256)
        r = self.inner + (self.outer - self.inner) * (nodes + 0.5)
        return r, weights * r / (weights @ r)

    def points(self, radial: float, azimuthal: float) -> tuple[Array, Array]:
        """Points x + iy on detector 0 and their shares, for so many radians of phase along and across it."""
        (r, along), (nodes, across) = self.radii(radial), gauss(azimuthal, most=64)
        return np.outer(r, np.exp(1j * self.span * nodes)).ravel(), np.outer(along, across).ravel()

    def points_for(self, beam: Beam, modes: Array, away: float) -> tuple[Array, Array]:
        """Enough of them for a beam that is so far off the axis."""
        if away > self.outer + annulus(beam, modes, DARK_MARGIN)[1]:  # It misses every detector.
            return self.points(0, 0)
        length = self.outer - self.inner
        shear = float((2 * modes / beam.ring_radius(modes) ** 2).max()) * away * min(length, 4 * beam.width)
        return self.points(6 * length / beam.width + shear, self.span * (2 * modes.max() + 6 * away / beam.width))

    def mode_weights(self, beam: Beam, modes: Array) -> Array:
        """The mean of each mode's u_p(r) on a detector, for a centred beam."""
        r, shares = self.radii(6 * (self.outer - self.inner) / beam.width)
        return np.asarray(shares @ beam.intensity(modes, r))


class RingSampler:
    """Evaluates compact light on the detectors alone. Each new offset costs far more than a frame."""

    def __init__(self, ring: DetectorRing, beam: Beam, modes: Array) -> None:
        self._ring, self._beam, self._modes = ring, beam, modes
        self._weights = ring.mode_weights(beam, modes).astype(np.float32)
        self._contrast = np.sinc(modes * ring.span / np.pi).astype(np.float32)
        self._regular = ring.is_regular(modes)
        self._matrix: tuple[complex, Array] | None = None

    @staticmethod
    def memory(ring: DetectorRing, modes: Array, centred: bool) -> int:
        """About the most bytes for each mode's response on each detector, where a Fourier transform will not do."""
        return 0 if centred and ring.is_regular(modes) else 64 * ring.count * len(modes)

    def sample(self, light: CompactLight) -> Array:
        """[frame, detector], without the background."""
        offsets = light.offsets[:, 0] + 1j * light.offsets[:, 1]
        out = np.empty((len(offsets), self._ring.count), np.float32)
        for offset in np.unique(offsets).tolist():
            these = offsets == offset
            amplitudes, phases, sharp = light.amplitudes[these], light.phases[these], 1 - light.blurs[these]
            if self._regular and not offset:  # One inverse Fourier transform will do.
                weighted, contrast = amplitudes * self._weights, self._contrast * sharp
                out[these] = intensity_on_circle(weighted, phases, 2 * self._modes, out.shape[1], contrast)
            else:
                fringes = amplitudes * sharp
                terms = np.concatenate([amplitudes, fringes * np.cos(phases), fringes * np.sin(phases)], axis=1)
                out[these] = product(terms, self._response(offset))
        return out

    def _response(self, offset: complex) -> Array:
        """What each detector gets from each mode's A, A cos Δφ and A sin Δφ, as [term, detector]."""
        if self._matrix is None or self._matrix[0] != offset:
            self._matrix = offset, self._integrate(offset)
        return self._matrix[1]

    def _integrate(self, offset: complex) -> Array:
        ring, beam, modes = self._ring, self._beam, self._modes
        points, shares = ring.points_for(beam, modes, abs(offset))
        # The optical axis as seen from the beam's centre, with each detector turned to azimuth 0.
        means, fringes = pair_means(beam, modes, -offset / np.exp(1j * ring.angles), points, shares)
        fringes *= np.exp(2j * np.outer(ring.angles, modes))
        return np.ascontiguousarray(np.concatenate([means, fringes.real, -fringes.imag], axis=1).T / 2, np.float32)


class PointSampler:
    """The same for a beam that moves, or for coherent pairs: each frame is read at points on each detector."""

    def __init__(self, ring: DetectorRing, beam: Beam, modes: Array, coherent: bool) -> None:
        self._ring, self._beam, self._modes = ring, beam, modes
        self._pattern = IntensityPattern.in_clear_air(beam, modes, coherent)
        self._aim(0)

    def sample(self, light: CompactLight) -> Array:
        out = np.empty((len(light.offsets), self._ring.count), np.float32)
        for means, frame in zip(out, light.frames(), strict=True):
            if (offset := complex(*frame.offsets)) != self._offset:
                self._aim(offset)
            values = np.zeros((len(means), len(self._shares)), np.float32)
            evaluate(self._pattern.circles, self._pattern.series(frame), self._places, values.reshape(-1))
            means[:] = (values * self._shares).sum(axis=1)
        return out

    def _aim(self, offset: complex) -> None:
        points, shares = self._ring.points_for(self._beam, self._modes, abs(offset))
        points = np.outer(np.exp(1j * self._ring.angles), points) - offset
        self._offset, self._shares = offset, shares.astype(np.float32)
        self._places: Places = locate(self._pattern.circles, points.real.copy(), points.imag.copy())
