"""Follow the beam that a search found through the frames after it, reading little but its annulus.

Each frame gets the corrections that the search found, with the background's level measured anew on a few rows. The
centre is then refined from where the drift would have taken it. Lengths are in pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.change_detection import Surroundings, asymmetry, brightest_edge, surroundings
from oamflow.dsp.calibration.beam.ring_harmonics import Rings, centered
from oamflow.dsp.calibration.beam.search import SearchResult
from oamflow.dsp.calibration.pixels.correction import CELL, RIM, WIDTH, Workspace, correct, fill, halved, is_in_annulus
from oamflow.dsp.calibration.pixels.defects import most_faulty, roughness
from oamflow.dsp.calibration.pixels.saturation import SaturationCheck
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.numerics.ellipse import Ellipse

_ROWS = 24  # Of the surroundings, in each frame. The next frame has those below them.
_PLAY = 2.0  # How far the beam may be from where it was expected, and still lie in the part that was corrected.
_HELD = 0.95  # Of the light. With less in the annulus, the beam has changed.
_LARGE = 30_000  # Pixels in an annulus.
_MOST_FADING = 4.0  # Or brightening, before the beam is sought again.


class Observation(NamedTuple):
    """What one frame showed."""

    geometry: Geometry | None  # The last one if there is no beam, and None if there has never been any.
    counts: float  # In the beam.
    warnings: list[str]


def has_left(rings: Rings, geometry: Geometry) -> bool:
    """Whether too much of a frame's light lies outside a geometry's annulus."""
    return rings.summary(geometry.inner, geometry.outer)[2] < _HELD


class _Signs(NamedTuple):
    """Of the beam's shape, in one frame."""

    counts: float
    asymmetry: float
    on_axis: float  # The light there, over the brightest ring's.
    held: bool  # Whether the light is in the geometry's annulus.


class Follower:
    """Follows the beam that one search found, for as long as the frames are like that one."""

    def __init__(self, sensor: CameraSensor, found: SearchResult, geometry: Geometry, fixed: bool) -> None:
        assert found.rings and geometry.beam
        self._found, self._geometry, self._fixed = found, geometry, fixed
        self._saturation = SaturationCheck(sensor.ceiling, found.quantum)
        self._shape, self._fix = (shape := sensor.shape), found.correction
        self._work = Workspace.of(shape, most_faulty(shape) + len(self._fix.bad) + 2 * found.missing)
        # The centre is found on cells of pixels, if the beam is wide enough for them.
        large = min(geometry.outer, *shape) >= 12 * CELL
        self._step = step = 1 if geometry.beam.width < 2 * CELL or not large else CELL
        while step > 1 and min(geometry.beam.width, geometry.outer / 8, min(shape) / 12) >= 8 * step:
            self._step = step = 2 * step
        # The band of radii that holds the light, and the wider one that is corrected.
        (inner, outer), margin = found.rings.light(), max(min(found.rings.scale, geometry.beam.width / 4), step)
        self._band = max(0.0, min(inner - margin, geometry.inner)), max(outer + margin, geometry.outer)
        margin = (_PLAY + RIM + max(step / math.sqrt(2), 1.5)) * math.exp(abs(geometry.stretch))
        self._radii = max(0.0, self._band[0] - margin), self._band[1] + margin
        self._stride, self._frames = max(1, shape[0] // _ROWS), 0
        self._least, self._velocity, self._level = found.least, 0j, 0.0

    def begin(self, counts: Array, image: Array) -> Observation:
        """Measure the frame that was searched, for later ones to be compared with."""
        found, oval = self._found, self._geometry.ellipse
        assert found.rings
        # Shot noise and fine fringes would pass for possible spikes, each of which takes long to rule out.
        if (area := math.pi * (self._radii[1] ** 2 - self._radii[0] ** 2)) > _LARGE:
            self._least = max(found.least, roughness(image, 1e-3 * area))
        image = image.copy()  # The search has corrected that one.
        warnings = self._correct(counts, image, oval, self._radii, 0.0, self._least)
        rings = Rings(self._cells(image), *self._on_cells(oval))
        self._signs = self._measure(self._cells(image), oval, rings)
        self._limit = max(1.25 * found.noise, 0.01 * float(rings.mean.max()))  # Five standard deviations of a run.
        self._around = [self._surroundings(counts, oval, row, 0.0) for row in range(self._stride)]
        self._kept = [each for each in found.warnings if each not in (faults.MISSING_VALUES, faults.RING_CUT)]
        self._kept += [faults.BEAM_CHANGED] * has_left(found.rings, self._geometry)
        self._total = float(found.rings.counts.sum())
        # Narrow petals give their centre only to a search.
        self._usable = warnings is not None and self._signs.counts > 0 and self._fixed == found.fixed
        more = [faults.OFF_CENTER] * (self._fixed and found.rings.off_centre(1)) + (warnings or [])
        return Observation(self._geometry, self._total, faults.in_order(found.warnings + more))

    def follow(self, counts: Array, image: Array, whole: bool) -> Observation | None:
        """None if this frame has to be searched."""
        self._frames += 1
        oval = Ellipse(self._geometry.center + self._velocity, self._geometry.stretch)
        if not (self._usable and (change := self._background_change(counts, oval))):
            return None
        level, noisier = change
        for _ in range(3):
            warnings = self._correct(counts, image, oval, self._radii, level, noisier * self._least)
            expected, cells = oval, self._cells(image)
            oval, rings, settled = self._centre(cells, oval)
            if abs(oval.center - expected.center) <= _PLAY:
                break
        if warnings is None or not (settled and self._is_alike(signs := self._measure(cells, oval, rings))):
            return None
        brightness = signs.counts / self._signs.counts
        warnings += self._kept + self._placement(image, oval, rings, brightness)
        if whole:
            self._correct_all(counts, image, expected, level, noisier)
        self._velocity += 0.3 * (oval.center - self._geometry.center - self._velocity)
        self._geometry = self._geometry.with_center(oval.center)
        return Observation(self._geometry, self._total * brightness, faults.in_order(warnings))

    def _surroundings(self, counts: Array, oval: Ellipse, row: int, level: float) -> Surroundings:
        rows, terms = (row, self._stride), oval.terms()
        return Surroundings(*surroundings(counts, self._fix, self._shape, rows, terms, self._radii, level, self._limit))

    def _background_change(self, counts: Array, oval: Ellipse) -> tuple[float, float] | None:
        """The background's rise and the factor by which its noise has grown, or None if more than those has changed."""
        then = self._around[row := self._frames % self._stride]
        now = self._surroundings(counts, oval, row, then.level + self._level)
        by_chance = 5 * self._found.noise * math.sqrt(WIDTH * (now.loud + then.loud))
        tolerance = 0.03 * self._signs.counts / self._stride + 0.3 * then.stray + by_chance
        if 2 * now.quiet + 8 < then.quiet or not abs(now.stray - then.stray) <= tolerance:
            return None
        if min(now.quiet, then.quiet) < 8:
            return self._level, 1.0
        self._level = now.level - then.level
        return self._level, max(1.0, now.noise / max(then.noise, 0.5 * self._found.noise, 1e-30))

    def _correct(
        self,
        counts: Array,
        image: Array,
        oval: Ellipse,
        radii: tuple[float, float],
        level: float,
        least: float,
        judge: bool = True,
    ) -> list[str] | None:
        """What is wrong with the pixels between these radii, or None if too many are faulty.

        `level` is the background's rise, and `least` the threshold for spikes. Only `judge` looks for saturation.
        """
        fix, work, terms = self._fix, self._work, oval.terms()
        bright = self._saturation.threshold if judge and fix.sign > 0 else math.inf
        high, faulty, missing = correct(counts, fix, level, (least, bright), terms, radii, work, image)
        self._filled = work.faulty[: max(faulty, 0)]
        if faulty < 0:
            np.nan_to_num(image, copy=False, posinf=0, neginf=0)
            return None
        warnings = [faults.MISSING_VALUES] * (missing > 0)
        if high and bright < math.inf:
            tiles = work.tiles[work.listed[1, :high]]
            warnings += [faults.SATURATION] * self._saturation(counts, fix, tiles, terms, radii, image)
        if faulty:
            fill(image, self._filled, work.cells)
        return warnings

    def _correct_all(self, counts: Array, image: Array, oval: Ellipse, level: float, noisier: float) -> None:
        """Correct the rest of a frame, and leave the annulus the same to the bit as if that had not been wanted."""
        found = self._correct(counts, image, oval, (0.0, 1e6), level, noisier * self._found.least, judge=False)
        rest = self._filled[~is_in_annulus(self._filled, self._shape[1], oval.terms(), self._radii)]
        values = image.take(rest)
        self._correct(counts, image, oval, self._radii, level, noisier * self._least, judge=False)
        image.put(rest, values)
        if found is None:
            np.nan_to_num(image, copy=False, posinf=0, neginf=0)

    def _cells(self, image: Array) -> Array:
        cells, step = (self._work.cells, CELL) if self._step > 1 else (image, 1)
        while step < self._step:
            cells, step = halved(cells), 2 * step
        return cells

    def _on_cells(self, oval: Ellipse) -> tuple[Ellipse, float, float]:
        """An oval and the band of radii, with a cell as the unit of length."""
        step = self._step
        center = (oval.center - (1 + 1j) * (step - 1) / 2) / step
        return Ellipse(center, oval.stretch), self._band[0] / step, self._band[1] / step

    def _centre(self, cells: Array, oval: Ellipse) -> tuple[Ellipse, Rings, bool]:
        start, *band = self._on_cells(oval)
        if self._fixed:
            return oval, Rings(cells, start, *band), True
        end, rings, settled = centered(cells, start, band[0], band[1], _PLAY / self._step)
        return Ellipse(oval.center + (end.center - start.center) * self._step, oval.stretch), rings, settled

    def _measure(self, cells: Array, oval: Ellipse, rings: Rings) -> _Signs:
        on_cells, inner, outer = self._on_cells(oval)
        counts, on_axis, share = rings.summary(self._geometry.inner / self._step, self._geometry.outer / self._step)
        # The places opposite lie between cells, all of which have to be in the band.
        odd = asymmetry(cells, on_cells.terms(), inner + 1.5 * (inner > 0), max(outer - 1.5, inner + 2))
        return _Signs(counts * self._step**2, odd, on_axis, share >= _HELD)

    def _is_alike(self, now: _Signs) -> bool:
        then = self._signs
        return (
            then.counts / _MOST_FADING < now.counts < then.counts * _MOST_FADING
            and abs(now.asymmetry - then.asymmetry) < 0.04 + 0.25 * then.asymmetry
            and abs(now.on_axis - then.on_axis) < 0.25
            and now.held == then.held
        )

    def _placement(self, image: Array, oval: Ellipse, rings: Rings, brightness: float) -> list[str]:
        """Whether the frame cuts the beam, and whether it has left a fixed centre."""
        (length, most), picture, terms = self._found.edge, self._fix.picture, oval.terms()
        cut = brightest_edge(image, picture, terms, self._band, length) > most * max(brightness, 1)
        return [faults.RING_CUT] * cut + [faults.OFF_CENTER] * (self._fixed and rings.off_centre(1 / self._step))
