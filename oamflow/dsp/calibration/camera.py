"""Calibrate a camera's frames as they come: track the beam, and learn its shape from the first few."""

import cmath
import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.beam.search import SearchResult
from oamflow.dsp.calibration.beam.shape import Shape
from oamflow.dsp.calibration.beam.shape_fit import BeamType, fit_shape
from oamflow.dsp.calibration.beam.tracker import BeamTracker
from oamflow.dsp.calibration.findings import CameraFindings
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.optics.beams.beam_types import PerfectVortex


@dataclass(frozen=True)
class CalibrationSettings:
    """What is known of the beam beforehand. Places are those of the whole frame."""

    modes: Array | None = None
    beam: BeamType | None = None
    waist: float | None = None
    center: complex | None = None
    track: bool = True
    frames: int = 1  # To learn the shape from.
    saved: CameraFindings | None = None  # In place of learning it.


class CameraCalibrator:
    def __init__(self, sensor: CameraSensor, setup: CalibrationSettings) -> None:
        self._sensor, self._setup, self._origin = sensor, setup, complex(*sensor.corner)
        center = None if setup.center is None else setup.center - self._origin
        self._tracker = BeamTracker(sensor, self._aim, center, fixed=not setup.track)
        self._fits: list[Shape] = []
        self._spikes: Counter[int] = Counter()
        self._shape: Shape | None = None
        self._first: tuple[complex, float] | None = None  # The centre and the background where learning began.
        if saved := setup.saved:
            self._shape, self._first = Shape.of(saved), (complex(*saved.center) - self._origin, saved.background)
            geometry = self._shape.geometry(self._first[0], setup.modes, sensor.shape)
            self._tracker.geometry = geometry if center is None else geometry.with_center(center)

    @property
    def geometry(self) -> Geometry | None:
        """That of the last frame."""
        return self._tracker.geometry

    def __call__(self, counts: Array, image: Array, whole: bool) -> dict[str, Any]:
        """Write a frame's light into `image`, as a `BeamTracker` does, and give its tag."""
        geometry, total, warnings = self._tracker(counts, image, whole, afresh=self._learning)
        return {"center": None, "counts": total, "warnings": warnings} | (
            geometry.to_tag(self._origin) if geometry else {}
        )

    def findings(self) -> CameraFindings | None:
        """None if no beam was seen."""
        if not (self._shape and self._first):
            return None
        beam, (stretch, angle) = self._shape.beam, cmath.polar(self._shape.stretch)
        center, background = self._first[0] + self._origin, self._first[1]
        sizes = asdict(beam) if isinstance(beam, PerfectVortex) else {"waist": beam.waist}
        often = max(1, len(self._fits) / 2)  # A spike in one frame may be a cosmic ray.
        hot = self._sensor.bad.copy()
        self._sensor.part(hot).flat[[index for index, count in self._spikes.items() if count > often]] = True
        return CameraFindings(
            size=hot.shape[::-1],
            roi=self._sensor.roi,
            background=float(f"{background:.6g}"),
            center=(round(center.real, 3), round(center.imag, 3)),
            beam="pv" if "radius" in sizes else "lg",
            **{name: round(value, 3) for name, value in sizes.items()},
            light=self._shape.light,
            ellipticity=round(math.expm1(2 * stretch), 6),
            orientation=round(math.degrees(angle / 2), 3),
            hot_pixels=[(x, y) for x, y in np.argwhere(hot.T).tolist()],
        )

    @property
    def _learning(self) -> bool:
        return not self._setup.saved and len(self._fits) < self._setup.frames

    def _aim(self, image: Array, found: SearchResult, changed: bool) -> Geometry:
        setup, last = self._setup, self._tracker.geometry
        if last and (setup.saved or not (changed or self._learning)):
            return last.with_center(found.center)
        shape, center = fit_shape(
            image, found.center, found.band, found.noise, wanted=setup.beam, waist=setup.waist, fixed=found.fixed
        )
        if changed:
            self._fits, self._spikes = [], Counter()
        self._fits.append(shape)
        self._spikes.update(found.spikes.tolist())
        self._shape = Shape.typical(self._fits)
        self._first = (len(self._fits) > 1 and self._first) or (center, found.background)
        return self._shape.geometry(center, setup.modes, self._sensor.shape)
