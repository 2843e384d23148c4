"""The shape of a beam on the sensor, and the annulus in which to read it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.optics import beams

# A calibrated stream has this in its spec, and a calibrated image carries its `Aim` under this tag.
COUNTS_KEY, AIM_TAG = "_in_counts", "_aim"


@dataclass(frozen=True)
class Shape:
    beam: beams.Beam
    stretch: complex  # As in `Oval`.
    light: tuple[float, float]  # The radii between which it was seen.

    def aim(self, modes: Array | None, reach: float) -> "Aim":
        """Take in all the light that was seen, and all that the modes could bring within `reach` of the centre."""
        if isinstance(self.beam, beams.PerfectVortex):
            inner, outer = beams.annulus(self.beam, np.ones(1), beams.LIT)
        else:
            resolved = max(1, (math.pi * self.beam.waist) ** 2 / 8)
            highest = resolved if modes is None else min(modes[-1], resolved)
            inner, outer = 0.0, min(reach, beams.annulus(self.beam, np.array([highest]), beams.FAINT)[1])
        inner, outer = min(inner, self.light[0]) - 1, max(outer, self.light[1]) + 1
        return Aim(self.beam, self.stretch, inner if inner > 3 else 0.0, max(outer, inner + 4, 4.0))


@dataclass(frozen=True)
class Aim:
    """What the restorer and the demux need besides the centre."""

    beam: beams.Beam
    stretch: complex
    inner: float
    outer: float

    def to_tag(self) -> dict[str, Any]:
        stretch = [self.stretch.real, self.stretch.imag]
        return {"beam": beams.to_meta(self.beam), "stretch": stretch, "radii": [self.inner, self.outer]}

    @staticmethod
    def from_tag(tag: Mapping[str, Any]) -> "Aim":
        return Aim(beams.from_meta(tag["beam"]), complex(*tag["stretch"]), *tag["radii"])


def laguerre_gauss(waist: float) -> beams.LaguerreGauss:
    """As the sensor sees it: `waist` is the spot size there."""
    return beams.LaguerreGauss(waist, z=0.0, wavelength=1.0)
