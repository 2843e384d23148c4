"""Keep a beam in sight from frame to frame, reading little but its annulus. Lengths are in pixels.

A search of the whole frame finds the background, the beam and what is wrong with them. Later frames get the same
corrections, and the centre is followed from where it was. Any frame that differs much from the one that was
searched is searched in its turn, so a beam that jumps or goes dark is noticed at once.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.changes import Surroundings, asymmetry, brightest_edge, halved, surroundings
from oamflow.dsp.calibration.correction import CELL, RIM, Workspace, correct, fill
from oamflow.dsp.calibration.pixels import most_faulty
from oamflow.dsp.calibration.rings import Rings, centered
from oamflow.dsp.calibration.saturation import SaturationCheck
from oamflow.dsp.calibration.search import Search, Sensor, search
from oamflow.dsp.oval import Oval
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.optics.beams import PerfectVortex

_ROWS = 24  # Of the surroundings, in each frame. The next frame has those below them.
_PLAY = 2.0  # How far the beam may be from where it was expected, and still lie in the part that was corrected.
HELD = 0.95  # Of the light. With less in the annulus, the beam has changed.
_MOST_FADING = 4.0  # Or brightening, before the beam is sought again.


class Observation(NamedTuple):
    """What one frame showed."""

    geometry: Geometry | None  # The last one if there is no beam, and None if there has never been any.
    counts: float  # In the beam.
    warnings: list[str]


class Tracker:
    """`aim` answers each search that finds a beam with the geometry from that frame on.

    It is given the frame's light, the search, and whether the light has left the last geometry's annulus.

    `center` is where the beam is first expected, or with `fixed`, where it is taken to be.
    """

    def __init__(
        self, sensor: Sensor, aim: Callable[[Array, Search, bool], Geometry], center: complex | None, fixed: bool
    ) -> None:
        self.geometry: Geometry | None = None
        self._sensor, self._aim, self._center, self._fixed = sensor, aim, center, fixed
        self._follower: _Follower | None = None

    def __call__(self, counts: Array, image: Array, whole: bool, afresh: bool = False) -> Observation:
        """From a frame's `counts`, write its light into `image`: the `whole` of it, or at least the beam's annulus.

        With `afresh` the frame is searched even if the beam could be followed.
        """
        counts = np.ascontiguousarray(counts)
        seen = None if afresh or not self._follower else self._follower.follow(counts, image, whole)
        seen = seen or self._search(counts, image)
        if seen.geometry:
            self.geometry, self._center = seen.geometry, seen.geometry.center
        return seen

    def _search(self, counts: Array, image: Array) -> Observation:
        stretch, fixed = self.geometry.stretch if self.geometry else 0j, self._fixed and self._center is not None
        found = search(counts, image, self._sensor, self._center, stretch, fixed)
        self._follower = None
        if not found.rings:
            return Observation(self.geometry, 0.0, found.warnings)
        changed = bool(self.geometry and found.rings.summary(self.geometry.inner, self.geometry.outer)[2] < HELD)
        geometry = self._aim(image, found, changed)
        self._follower = _Follower(self._sensor, found, geometry, self._fixed)
        seen = self._follower.begin(counts, image)
        return seen._replace(warnings=faults.in_order(seen.warnings + [faults.CHANGED] * changed))


@functools.cache
def load_kernels(dtype: np.dtype[Any]) -> None:
    """Compile them for counts of this type, or load them, before a stream starts."""
    r = np.abs(np.add.outer(1j * np.arange(-60, 60), np.arange(-60, 60)))
    counts, beam = (100 * np.exp(-(((r - 30) / 12) ** 2))).clip(0, 70).astype(dtype), PerfectVortex(30.0, 32.0)
    counts[60, 105], counts.flags.writeable = 120, False  # A spike, and a frame as a stream's are.
    tracker = Tracker(Sensor(r < 0), lambda *_: Geometry(60 + 60j, 0j, beam, 0.0, 56.0, None), None, fixed=False)
    for _ in range(2):
        tracker(counts, np.zeros(r.shape, np.float32), whole=True)
    halved(np.zeros((2, 2), np.float32))


class _Signs(NamedTuple):
    """Of the beam's shape, in one frame."""

    counts: float
    asymmetry: float
    on_axis: float  # The light there, over the brightest ring's.
    held: bool  # Whether the light is in the geometry's annulus.


class _Follower:
    """Follows the beam that one search found, for as long as the frames are like that one."""

    def __init__(self, sensor: Sensor, found: Search, geometry: Geometry, fixed: bool) -> None:
        assert found.rings and geometry.beam
        self._found, self._geometry, self._fixed = found, geometry, fixed
        self._saturation = SaturationCheck(sensor.ceiling, found.quantum)
        self._shape = shape = sensor.shape
        self._fix = found.correction
        self._work = Workspace.of(shape, most_faulty(shape) + len(self._fix.bad) + found.missing)
        # The centre is found on cells of pixels, if the beam is wide enough for them.
        large = min(geometry.outer, *shape) >= 12 * CELL
        self._step = step = 1 if geometry.beam.width < 2 * CELL or not large else CELL
        while step > 1 and min(geometry.beam.width, geometry.outer / 8, min(shape) / 12) >= 8 * step:
            self._step = step = 2 * step
        (inner, outer), margin = found.rings.light(), max(min(found.rings.scale, geometry.beam.width / 4), step)
        self._band = max(0.0, min(inner - margin, geometry.inner)), max(outer + margin, geometry.outer)
        margin = (_PLAY + RIM + max(step / math.sqrt(2), 1.5)) * math.exp(abs(geometry.stretch))
        self._radii = max(0.0, self._band[0] - margin), self._band[1] + margin
        self._stride, self._frames = max(1, shape[0] // _ROWS), 0
        self._least, self._velocity, self._level = found.least, 0j, 0.0

    def begin(self, counts: Array, image: Array) -> Observation:
        """Measure the frame that was searched, for later ones to be compared with."""
        found, oval = self._found, self._geometry.oval
        assert found.rings
        warnings = self._correct(counts, image, oval, self._radii, 0.0, self._least)
        rings = Rings(self._cells(image), *self._on_cells(oval))
        self._signs = self._measure(self._cells(image), oval, rings)
        self._limit = max(1.25 * found.noise, 0.01 * float(rings.mean.max()))  # Five standard deviations of a run.
        self._around = [self._surroundings(counts, oval, row, 0.0) for row in range(self._stride)]
        self._kept = [each for each in found.warnings if each not in (faults.NOT_NUMBERS, faults.CUT)]
        self._kept += [faults.CHANGED] * (found.rings.summary(self._geometry.inner, self._geometry.outer)[2] < HELD)
        self._total = float(found.rings.counts.sum())
        self._usable = warnings is not None and self._signs.counts > 0 and self._fixed == found.fixed
        more = [faults.OFF_CENTRE] * (self._fixed and found.rings.off_centre(1)) + (warnings or [])
        return Observation(self._geometry, self._total, faults.in_order(found.warnings + more))

    def follow(self, counts: Array, image: Array, whole: bool) -> Observation | None:
        """None if this frame has to be searched."""
        self._frames += 1
        oval = Oval(self._geometry.center + self._velocity, self._geometry.stretch)
        if not (self._usable and (change := self._background_change(counts, oval))):
            return None
        for _ in range(3):
            warnings = self._correct(counts, image, oval, self._radii, *change)
            expected, cells = oval, self._cells(image)
            oval, rings, settled = self._centre(cells, oval)
            if abs(oval.center - expected.center) <= _PLAY:
                break
        if warnings is None or not (settled and self._is_alike(signs := self._measure(cells, oval, rings))):
            return None
        brightness = signs.counts / self._signs.counts
        warnings += self._kept + self._placement(image, oval, rings, brightness)
        if whole:  # The annulus comes last, so that it is the same to the bit whether or not the rest is wanted.
            self._correct(counts, image, oval, (0.0, 1e6), *change, judge=False)
            self._correct(counts, image, expected, self._radii, *change, judge=False)
        self._velocity += 0.3 * (oval.center - self._geometry.center - self._velocity)
        self._geometry = self._geometry._replace(center=oval.center)
        return Observation(self._geometry, self._total * brightness, faults.in_order(warnings))

    def _surroundings(self, counts: Array, oval: Oval, row: int, level: float) -> Surroundings:
        rows, terms = (row, self._stride), oval.terms()
        return Surroundings(*surroundings(counts, self._fix, self._shape, rows, terms, self._radii, level, self._limit))

    def _background_change(self, counts: Array, oval: Oval) -> tuple[float, float] | None:
        """The background's rise and the threshold for spikes, or None if more than those has changed."""
        then = self._around[row := self._frames % self._stride]
        now = self._surroundings(counts, oval, row, then.level + self._level)
        by_chance = 5 * 4 * self._found.noise * math.sqrt(now.loud + then.loud)
        tolerance = 0.03 * self._signs.counts / self._stride + 0.3 * then.stray + by_chance
        if 2 * now.quiet + 8 < then.quiet or not abs(now.stray - then.stray) <= tolerance:
            return None
        if min(now.quiet, then.quiet) < 8:
            return self._level, self._least
        self._level = now.level - then.level
        return self._level, self._least * max(1.0, now.noise / max(then.noise, 0.5 * self._found.noise, 1e-30))

    def _correct(
        self,
        counts: Array,
        image: Array,
        oval: Oval,
        radii: tuple[float, float],
        level: float,
        least: float,
        judge: bool = True,
    ) -> list[str] | None:
        """What is wrong with the pixels between these radii, or None if too many are faulty."""
        fix, work, terms = self._fix, self._work, oval.terms()
        bright = self._saturation.threshold if judge and fix.sign > 0 else math.inf
        high, faulty, missing = correct(counts, fix, level, (least, bright), terms, radii, work, image)
        if faulty < 0:
            np.nan_to_num(image, copy=False, posinf=0, neginf=0)
            return None
        warnings = [faults.NOT_NUMBERS] * (missing > 0)
        if high and bright < math.inf:
            tiles = work.tiles[work.listed[1, :high]]
            warnings += [faults.SATURATION] * self._saturation(counts, fix, tiles, terms, radii, image)
        if faulty:
            fill(image, work.faulty[:faulty], work.cells)
        return warnings

    def _cells(self, image: Array) -> Array:
        cells, step = (self._work.cells, CELL) if self._step > 1 else (image, 1)
        while step < self._step:
            cells, step = halved(cells), 2 * step
        return cells

    def _on_cells(self, oval: Oval) -> tuple[Oval, float, float]:
        """An oval and the band of radii, with a cell as the unit of length."""
        step = self._step
        center = (oval.center - (1 + 1j) * (step - 1) / 2) / step
        return Oval(center, oval.stretch), self._band[0] / step, self._band[1] / step

    def _centre(self, cells: Array, oval: Oval) -> tuple[Oval, Rings, bool]:
        start, *band = self._on_cells(oval)
        if self._fixed:
            return oval, Rings(cells, start, *band), True
        end, rings, settled = centered(cells, start, band[0], band[1], _PLAY / self._step)
        return Oval(oval.center + (end.center - start.center) * self._step, oval.stretch), rings, settled

    def _measure(self, cells: Array, oval: Oval, rings: Rings) -> _Signs:
        on_cells, inner, outer = self._on_cells(oval)
        counts, on_axis, share = rings.summary(self._geometry.inner / self._step, self._geometry.outer / self._step)
        return _Signs(counts * self._step**2, asymmetry(cells, on_cells.terms(), inner, outer), on_axis, share >= HELD)

    def _is_alike(self, now: _Signs) -> bool:
        then = self._signs
        return (
            then.counts / _MOST_FADING < now.counts < then.counts * _MOST_FADING
            and abs(now.asymmetry - then.asymmetry) < 0.04 + 0.25 * then.asymmetry
            and abs(now.on_axis - then.on_axis) < 0.25
            and now.held == then.held
        )

    def _placement(self, image: Array, oval: Oval, rings: Rings, brightness: float) -> list[str]:
        """Whether the frame cuts the beam, and whether it has left a fixed centre."""
        (length, most), picture, terms = self._found.edge, self._fix.picture, oval.terms()
        cut = brightest_edge(image, picture, terms, self._band, length) > most * max(brightness, 1)
        return [faults.CUT] * cut + [faults.OFF_CENTRE] * (self._fixed and rings.off_centre(1 / self._step))
