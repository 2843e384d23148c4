"""A beam's shape on the sensor, and the annulus in which to read it. Lengths are in pixels."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.findings import CameraFindings
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types


@dataclass(frozen=True)
class BeamShape:
    """A beam's radial profile and ellipticity, without its position."""

    beam: beam_types.Beam
    stretch: complex  # As in `Ellipse`.
    light: tuple[float, float]  # The radii between which its light was seen.

    @staticmethod
    def from_findings(saved: CameraFindings) -> "BeamShape":
        """The shape in a saved calibration."""
        stretch = cmath.rect(math.log1p(saved.ellipticity) / 2, 2 * math.radians(saved.orientation))
        if saved.beam == "lg":
            return BeamShape(laguerre_gauss(saved.waist or 0), stretch, saved.light)
        return BeamShape(beam_types.PerfectVortex(saved.radius or 0, saved.width or 0), stretch, saved.light)

    @staticmethod
    def median(fits: list["BeamShape"]) -> "BeamShape":
        """The median of those `fits` that found the commoner type of beam, with `light` covering all of the fits."""
        vortices = [fit.beam for fit in fits if isinstance(fit.beam, beam_types.PerfectVortex)]
        waists = [fit.beam.waist for fit in fits if not isinstance(fit.beam, beam_types.PerfectVortex)]
        stretch = complex(*np.median([(fit.stretch.real, fit.stretch.imag) for fit in fits], axis=0))
        light = min(fit.light[0] for fit in fits), max(fit.light[1] for fit in fits)
        if len(waists) > len(vortices):
            return BeamShape(laguerre_gauss(float(np.median(waists))), stretch, light)
        radius, width = np.median([(each.radius, each.width) for each in vortices], axis=0).tolist()
        return BeamShape(beam_types.PerfectVortex(radius, width), stretch, light)

    def geometry(self, center: complex, modes: Array | None, frame: tuple[int, int]) -> Geometry:
        """Place this shape at `center`, in a `frame` of so many rows and columns.

        The annulus holds all the light that was seen, and all that `modes` could bring into the frame. With no `modes`,
        it holds every mode that the pixels resolve.
        """
        if isinstance(self.beam, beam_types.PerfectVortex):
            inner, outer = beam_types.annulus(self.beam, np.ones(1), beam_types.LIT_MARGIN)
        else:
            reach = (edge_distance(frame, (center.real, center.imag)) - 1) / math.exp(abs(self.stretch))
            resolved = max(1, (math.pi * self.beam.waist) ** 2 / 8)
            highest = resolved if modes is None else min(modes[-1], resolved)
            # Low modes have longer tails.
            margin = beam_types.LIT_MARGIN + (beam_types.FAINT_MARGIN - beam_types.LIT_MARGIN) / math.sqrt(highest)
            inner, outer = 0.0, min(reach, beam_types.annulus(self.beam, np.array([highest]), margin)[1])
        inner, outer = min(inner, self.light[0]) - 1, max(outer, self.light[1]) + 1
        return Geometry(center, self.stretch, self.beam, inner if inner > 3 else 0.0, max(outer, inner + 4, 4.0), None)


def laguerre_gauss(waist: float) -> beam_types.LaguerreGauss:
    """A Laguerre-Gauss beam whose spot size on the sensor is `waist`. The wavelength then plays no part."""
    return beam_types.LaguerreGauss(waist, z=0.0, wavelength=1.0)
