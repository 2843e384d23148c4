"""Calibrate a camera's frames as they arrive: track the beam, and learn its shape from the first few."""

import cmath
import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.search import SearchResult
from oamflow.dsp.calibration.beam.shape import BeamShape
from oamflow.dsp.calibration.beam.shape_fit import BeamType, fit_shape
from oamflow.dsp.calibration.beam.tracker import BeamTracker
from oamflow.dsp.calibration.findings import CameraFindings
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.optics.beams.beam_types import PerfectVortex
from oamflow.optics.beams.ring_layout import RingLayout


@dataclass(frozen=True)
class CalibrationSettings:
    """What the user has said of the beam, and how to calibrate it. Lengths are in pixels."""

    modes: Array | None = None  # The modes that the annulus must hold.
    beam: BeamType | None = None  # None chooses the type that fits better.
    waist: float | None = None  # A Laguerre-Gauss waist to use without fitting.
    center: complex | None = None  # Where the beam is first expected, in the sensor's whole frame.
    track: bool = True  # False keeps the first centre.
    frames: int = 1  # How many frames to learn the shape from.
    saved: CameraFindings | None = None  # A saved calibration, whose shape is then not learned.
    layout: RingLayout | None = None  # The odd harmonics or the rings that the light is declared to have.


class CameraCalibrator:
    """Corrects each frame of one camera, finds its beam, and gathers the findings for a calibration file."""

    def __init__(self, sensor: CameraSensor, settings: CalibrationSettings) -> None:
        self._sensor, self._settings, self._origin = sensor, settings, complex(*sensor.corner)
        center = None if settings.center is None else settings.center - self._origin
        self._tracker = BeamTracker(sensor, self._geometry_for, center, fixed=not settings.track)
        self._fits: list[BeamShape] = []
        self._spikes: Counter[int] = Counter()
        self._shape: BeamShape | None = None
        self._initial: tuple[complex, float] | None = None  # The centre and the background where learning began.
        if saved := settings.saved:
            self._shape, self._initial = (
                BeamShape.from_findings(saved),
                (complex(*saved.center) - self._origin, saved.background),
            )
            geometry = self._shape.geometry(self._initial[0], settings.modes, sensor.shape)
            self._tracker.geometry = geometry if center is None else geometry.with_center(center)

    @property
    def geometry(self) -> Geometry | None:
        """The geometry of the last frame that had a beam, or the saved one. None until there is either."""
        return self._tracker.geometry

    def __call__(self, counts: Array, image: Array, whole: bool) -> dict[str, Any]:
        """Correct one frame of `counts` [y, x] into the float32 `image`, and return the frame's tags.

        Unless `whole` is set, only the beam's annulus in `image` is sure to be written.
        """
        geometry, total, warnings = self._tracker(counts, image, whole, force_search=self._learning)
        if self._settings.layout:
            warnings = [each for each in warnings if each != faults.NOT_PAIRS]
        return {"center": None, "counts": total, "warnings": warnings} | (
            geometry.to_tag(self._origin) if geometry else {}
        )

    def findings(self) -> CameraFindings | None:
        """What has been found so far, or None if no beam has been seen."""
        if not (self._shape and self._initial):
            return None
        beam, (stretch, angle) = self._shape.beam, cmath.polar(self._shape.stretch)
        center, background = self._initial[0] + self._origin, self._initial[1]
        sizes = asdict(beam) if isinstance(beam, PerfectVortex) else {"waist": beam.waist}
        min_sightings = max(1, len(self._fits) / 2)  # A spike in one frame may be a cosmic ray.
        hot = self._sensor.bad.copy()
        self._sensor.crop(hot).flat[[index for index, count in self._spikes.items() if count > min_sightings]] = True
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
        return not self._settings.saved and len(self._fits) < self._settings.frames

    def _geometry_for(self, image: Array, found: SearchResult, changed: bool) -> Geometry:
        """The geometry for a beam that a search found. Its shape is fitted while learning, or if it has `changed`."""
        settings, last = self._settings, self._tracker.geometry
        if last and (settings.saved or not (changed or self._learning)):
            return last.with_center(found.center)
        shape, center = fit_shape(
            image,
            found.center,
            found.band,
            found.noise,
            beam_type=settings.beam,
            waist=settings.waist,
            fixed=found.fixed,
            radii=settings.layout.radii if settings.layout else None,
        )
        if changed:
            self._fits, self._spikes = [], Counter()
        self._fits.append(shape)
        self._spikes.update(found.spikes.tolist())
        self._shape = BeamShape.median(self._fits)
        self._initial = (len(self._fits) > 1 and self._initial) or (center, found.background)
        return self._shape.geometry(center, settings.modes, self._sensor.shape)
