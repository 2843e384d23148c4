"""Calibrate a camera's frames as they come: clean each one, find its beam, and learn the beam's shape."""

import cmath
import functools
import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam_fit import BeamType, fit_shape
from oamflow.dsp.calibration.findings import CameraFindings
from oamflow.dsp.calibration.geometry import AIM_TAG, Aim, Shape, laguerre_gauss
from oamflow.dsp.calibration.pair_check import not_pair_modes
from oamflow.dsp.calibration.pixels import count_step, fill_in, find_spikes, is_saturated, pixel_noise
from oamflow.dsp.calibration.polar_table import polar_table
from oamflow.dsp.calibration.rings import Rings, centered
from oamflow.dsp.calibration.survey import survey
from oamflow.dsp.calibration.view import Sighting
from oamflow.dsp.oval import Oval
from oamflow.optics.beams import PerfectVortex


@dataclass(frozen=True)
class Setup:
    """What is known beforehand. Places and maps are those of the whole frame."""

    bad: Array  # A mask of the faulty pixels.
    roi: tuple[int, int, int, int] | None = None
    dark: Array | None = None
    gains: Array | None = None
    ceiling: float | None = None
    modes: Array | None = None
    beam: BeamType | None = None
    waist: float | None = None
    center: complex | None = None
    track: bool = True
    frames: int = 1  # To learn the shape from.
    saved: CameraFindings | None = None  # In place of learning it.

    @property
    def size(self) -> tuple[int, int]:
        return self.bad.shape[1], self.bad.shape[0]


class CameraCalibrator:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        left, top, right, bottom = setup.roi or (0, 0, *setup.size)
        self._region, self._origin = (slice(top, bottom), slice(left, right)), complex(left, top)
        self._extent = right - left, bottom - top
        self._bad = np.flatnonzero(setup.bad[self._region])
        self._center = None if setup.center is None else setup.center - self._origin
        self._fits: list[Shape] = []
        self._spikes: Counter[int] = Counter()
        self._shape: Shape | None = None
        self._aim: Aim | None = None
        self._first: tuple[complex, float] | None = None  # The centre and the background where learning began.
        if saved := setup.saved:
            self._first = complex(*saved.center) - self._origin, saved.background
            self._adopt(_shape_of(saved), self._first[0])

    def __call__(self, counts: Array) -> tuple[Array, dict[int, dict[str, Any]]]:
        """Each frame's region above its background, and its tag by its index."""
        images = np.empty((len(counts), *self._extent[::-1]), np.float32)
        return images, {i: self._calibrate(counts[i][self._region], image) for i, image in enumerate(images)}

    def _calibrate(self, counts: Array, image: Array) -> dict[str, Any]:
        setup = self._setup
        quantum = count_step(counts)
        warnings = self._correct(counts, image)
        noise = max(pixel_noise(image), 0.3 * quantum)
        fill_in(image, spikes := find_spikes(image, noise, quantum))
        fixed = not setup.track and self._center is not None
        seen = survey(image, quantum, self._center, fixed)
        warnings += seen.warnings
        total = 0.0
        if beam := seen.sighting:
            rings = self._follow(image, beam, fixed)
            changed = self._aim is not None and rings.share_between(self._aim.inner, self._aim.outer) < 0.95
            warnings += [faults.CHANGED] * changed + [faults.OFF_CENTRE] * (fixed and rings.off_centre())
            if not setup.saved and (changed or len(self._fits) < setup.frames):
                self._learn(image, beam, seen.noise, fixed or beam.exact, afresh=changed)
                self._spikes.update(spikes.tolist())
                self._first = (len(self._fits) > 1 and self._first) or (self._center or 0j, seen.background)
            total = float(rings.counts.sum())
            center = self._center or 0j  # On three petals it can stray to between two, which then look like a pair.
            strayed = abs(center - beam.center) > max(2, 0.15 * beam.outer)
            oval = Oval(beam.center if strayed else center, self._shape.stretch if self._shape else 0j)
            if not_pair_modes(*polar_table(image, oval, beam.inner, beam.outer), seen.noise, faults.CUT in warnings):
                warnings.append(faults.NOT_PAIRS)
            near = seen.near_beam(counts)
            if faults.INVERTED not in warnings and is_saturated(near, setup.ceiling, quantum):
                warnings.append(faults.SATURATION)
        tag: dict[str, Any] = {"center": None, "counts": total, "warnings": warnings}
        if self._aim and self._center is not None:
            center = self._center + self._origin
            tag |= {"center": [center.real, center.imag], AIM_TAG: self._aim.to_tag()}
        return tag

    def findings(self) -> CameraFindings | None:
        """None if no beam was seen."""
        if not (self._shape and self._first):
            return None
        beam, (stretch, angle) = self._shape.beam, cmath.polar(self._shape.stretch)
        center, background = self._first[0] + self._origin, self._first[1]
        sizes = asdict(beam) if isinstance(beam, PerfectVortex) else {"waist": beam.waist}
        often = max(1, len(self._fits) / 2)  # A spike in one frame may be a cosmic ray.
        hot = self._setup.bad.copy()
        hot[self._region].flat[[index for index, count in self._spikes.items() if count > often]] = True
        return CameraFindings(
            size=self._setup.size,
            roi=self._setup.roi,
            background=float(f"{background:.6g}"),
            center=(round(center.real, 3), round(center.imag, 3)),
            beam="pv" if "radius" in sizes else "lg",
            **{name: round(value, 3) for name, value in sizes.items()},
            light=self._shape.light,
            ellipticity=round(math.expm1(2 * stretch), 6),
            orientation=round(math.degrees(angle / 2), 3),
            hot_pixels=[(x, y) for x, y in np.argwhere(hot.T).tolist()],
        )

    def _correct(self, counts: Array, image: Array) -> list[str]:
        with np.errstate(over="ignore", invalid="ignore"):
            image[:] = counts
            if self._setup.dark is not None:
                image -= self._setup.dark[self._region]
            if self._setup.gains is not None:
                image /= self._setup.gains[self._region]
        if counts.dtype.kind != "f" or np.isfinite(image).all():
            fill_in(image, self._bad)
            return []
        fill_in(image, np.union1d(self._bad, np.flatnonzero(~np.isfinite(image))))
        return [faults.NOT_NUMBERS]

    def _follow(self, image: Array, beam: Sighting, fixed: bool) -> Rings:
        oval = Oval(beam.center, self._shape.stretch if self._shape else 0j)
        if beam.exact:
            self._center = beam.center
        if fixed or beam.exact:
            return Rings.of(image, oval, beam.inner, beam.outer)
        oval, rings = centered(image, oval, beam.inner, beam.outer)
        self._center = oval.center
        return rings

    def _learn(self, image: Array, beam: Sighting, noise: float, fixed: bool, afresh: bool) -> None:
        assert self._center is not None
        wanted, waist, band = self._setup.beam, self._setup.waist, (beam.inner, beam.outer)
        shape, self._center = fit_shape(image, self._center, band, noise, wanted=wanted, waist=waist, fixed=fixed)
        if afresh:
            self._fits, self._spikes = [], Counter()
        self._fits.append(shape)
        self._adopt(_typical(self._fits), self._center)

    def _adopt(self, shape: Shape, center: complex) -> None:
        width, height = self._extent
        reach = min(center.real, center.imag, width - 1 - center.real, height - 1 - center.imag) - 0.5
        self._shape, self._aim = shape, shape.aim(self._setup.modes, reach / math.exp(abs(shape.stretch)))


@functools.cache
def load_kernels() -> None:
    """Compile them, or load them, before a stream starts."""
    CameraCalibrator(Setup(np.zeros((16, 16), bool), beam="pv"))(np.pad(np.ones((1, 6, 6)), [(0, 0), (5, 5), (5, 5)]))


def _typical(fits: list[Shape]) -> Shape:
    """The median of the fits that found the commoner beam, with room for the light of them all."""
    vortices = [fit.beam for fit in fits if isinstance(fit.beam, PerfectVortex)]
    waists = [fit.beam.waist for fit in fits if not isinstance(fit.beam, PerfectVortex)]
    stretch = complex(*np.median([(fit.stretch.real, fit.stretch.imag) for fit in fits], axis=0))
    light = min(fit.light[0] for fit in fits), max(fit.light[1] for fit in fits)
    if len(waists) > len(vortices):
        return Shape(laguerre_gauss(float(np.median(waists))), stretch, light)
    radius, width = np.median([(each.radius, each.width) for each in vortices], axis=0).tolist()
    return Shape(PerfectVortex(radius, width), stretch, light)


def _shape_of(saved: CameraFindings) -> Shape:
    stretch = cmath.rect(math.log1p(saved.ellipticity) / 2, 2 * math.radians(saved.orientation))
    if saved.beam == "lg":
        return Shape(laguerre_gauss(saved.waist or 0), stretch, saved.light)
    return Shape(PerfectVortex(saved.radius or 0, saved.width or 0), stretch, saved.light)
