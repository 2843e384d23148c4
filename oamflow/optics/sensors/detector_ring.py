"""A ring of photodetectors, and the mean intensity that compact light puts on each.

Lengths are in metres, and angles in radians.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.matrix_product import product
from oamflow.optics.beams.beam_types import DARK_MARGIN, Beam, annulus
from oamflow.optics.beams.circles import PointsOnCircles, evaluate, locate
from oamflow.optics.beams.intensity_pattern import IntensityPattern
from oamflow.optics.beams.light import AnyCompactLight, CompactLight, TransmitterDesign, intensity_on_circle
from oamflow.optics.sensors.quadrature import gauss_legendre, pair_means


@dataclass(frozen=True)
class DetectorRing:
    """`count` detectors, each a sector of the annulus from `inner` to `outer`.

    Detector k is centred on the azimuth k · arc / count, or on `places[k]` if those are given. `fill` is a detector's
    width as a fraction of the spacing arc / count.
    """

    count: int
    inner: float
    outer: float
    fill: float
    arc: float
    places: tuple[float, ...] = ()

    @property
    def angles(self) -> Array:
        """The azimuth of each detector's middle, as [detector]."""
        return np.array(self.places) if self.places else self.arc * np.arange(self.count) / self.count

    @property
    def span(self) -> float:
        """The angle that one detector covers."""
        return self.fill * self.arc / self.count

    def is_regular(self, modes: Array) -> bool:
        """Whether the detectors are evenly spread over a whole turn, with more than two to each fringe."""
        return math.isclose(self.arc, 2 * math.pi) and self.count > 4 * int(modes.max()) and not self.places

    def radii(self, phase: float) -> tuple[Array, Array]:
        """Quadrature radii along a detector, and their shares of its area, for a wave of `phase` radians along it."""
        nodes, weights = gauss_legendre(phase, max_nodes=256)
        r = self.inner + (self.outer - self.inner) * (nodes + 0.5)
        return r, weights * r / (weights @ r)

    def points(self, radial: float, azimuthal: float) -> tuple[Array, Array]:
        """Quadrature points x + iy on a detector at azimuth 0, and their shares of its area.

        They are enough for light whose phase changes by `radial` radians along it, and `azimuthal` across it.
        """
        (r, along), (nodes, across) = self.radii(radial), gauss_legendre(azimuthal, max_nodes=64)
        return np.outer(r, np.exp(1j * self.span * nodes)).ravel(), np.outer(along, across).ravel()

    def points_for(self, beam: Beam, modes: Array, offset: float) -> tuple[Array, Array]:
        """Quadrature points and shares, as from `points`, for a beam at the distance `offset` from the axis."""
        if offset > self.outer + annulus(beam, modes, DARK_MARGIN)[1]:  # It misses every detector.
            return self.points(0, 0)
        length = self.outer - self.inner
        shear = float((2 * modes / beam.ring_radius(modes) ** 2).max()) * offset * min(length, 4 * beam.width)
        return self.points(6 * length / beam.width + shear, self.span * (2 * modes.max() + 6 * offset / beam.width))

    def mode_weights(self, beam: Beam, modes: Array) -> Array:
        """The mean of u_p(r) over a detector, as [mode], for a centred beam."""
        r, shares = self.radii(6 * (self.outer - self.inner) / beam.width)
        return np.asarray(shares @ beam.intensity(modes, r))


class RingSampler:
    """Computes the mean intensity on each detector, for incoherent pairs in a beam that stays in one place.

    A centred beam on a regular ring takes one inverse FFT. Any other takes a response matrix, which is costly to build
    and is built again whenever the beam's offset changes.
    """

    def __init__(self, ring: DetectorRing, beam: Beam, modes: Array) -> None:
        self._ring, self._beam, self._modes = ring, beam, modes
        self._weights = ring.mode_weights(beam, modes).astype(np.float32)
        self._contrast = np.sinc(modes * ring.span / np.pi).astype(np.float32)
        self._regular = ring.is_regular(modes)
        self._matrix: tuple[complex, Array] | None = None

    @staticmethod
    def memory(ring: DetectorRing, modes: Array, centered: bool) -> int:
        """An estimate of the peak bytes needed for the response matrix, or 0 if none is needed."""
        return 0 if centered and ring.is_regular(modes) else 64 * ring.count * len(modes)

    def sample(self, light: CompactLight) -> Array:
        """The mean intensities as float32 [frame, detector], without the background."""
        offsets = light.offsets[:, 0] + 1j * light.offsets[:, 1]
        out = np.empty((len(offsets), self._ring.count), np.float32)
        for offset in np.unique(offsets).tolist():
            selected = offsets == offset
            amplitudes, phases, visibility = (
                light.amplitudes[selected],
                light.phases[selected],
                1 - light.blurs[selected],
            )
            if self._regular and not offset:  # One inverse Fourier transform will do.
                weighted, contrast = amplitudes * self._weights, self._contrast * visibility
                out[selected] = intensity_on_circle(weighted, phases, 2 * self._modes, out.shape[1], contrast)
            else:
                fringes = amplitudes * visibility
                terms = np.concatenate([amplitudes, fringes * np.cos(phases), fringes * np.sin(phases)], axis=1)
                out[selected] = product(terms, self._response(offset))
        return out

    def _response(self, offset: complex) -> Array:
        """The matrix [term, detector] from each mode's A, A cos Δφ and A sin Δφ to the detectors' intensities."""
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
    """Computes the mean intensity on each detector, for a beam that moves or for coherent light.

    Each frame's intensity is evaluated at quadrature points on every detector.
    """

    def __init__(self, ring: DetectorRing, design: TransmitterDesign) -> None:
        self._ring, self._beam, self._modes = ring, design.beam, design.orders
        self._pattern = IntensityPattern.in_clear_air(design)
        self._locate_points(0)

    def sample(self, light: AnyCompactLight) -> Array:
        """The mean intensities as float32 [frame, detector], without the background."""
        out = np.empty((len(light.offsets), self._ring.count), np.float32)
        frames: Iterator[AnyCompactLight] = light.frames()
        for means, frame in zip(out, frames, strict=True):
            if (offset := complex(*frame.offsets)) != self._offset:
                self._locate_points(offset)
            values = np.zeros((len(means), len(self._shares)), np.float32)
            evaluate(self._pattern.circles, self._pattern.series(frame), self._points, values.reshape(-1))
            means[:] = (values * self._shares).sum(axis=1)
        return out

    def _locate_points(self, offset: complex) -> None:
        points, shares = self._ring.points_for(self._beam, self._modes, abs(offset))
        points = np.outer(np.exp(1j * self._ring.angles), points) - offset
        self._offset, self._shares = offset, shares.astype(np.float32)
        self._points: PointsOnCircles = locate(self._pattern.circles, points.real.copy(), points.imag.copy())
