"""Follow a beam through the frames after a search, reading little but its annulus. Lengths are in pixels.

Each frame gets the corrections that the search found, with the background's level measured again on a few rows. The
centre is predicted from the drift so far, and then refined.
"""

import math
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.change_detection import Surroundings, asymmetry, brightest_edge, measure_surroundings
from oamflow.dsp.calibration.beam.ring_harmonics import RingHarmonics, refine_center
from oamflow.dsp.calibration.beam.search import SearchResult
from oamflow.dsp.calibration.pixels.correction import (
    ANNULUS_RIM,
    CELL_SIDE,
    TILE_WIDTH,
    Workspace,
    correct_annulus,
    fill_faulty,
    halve_cells,
    pixels_in_annulus,
)
from oamflow.dsp.calibration.pixels.defects import curvature_quantile, max_faulty_pixels
from oamflow.dsp.calibration.pixels.saturation import SaturationCheck
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.numerics.ellipse import Ellipse

_SURROUNDING_ROWS = 24  # The rows checked outside the beam in each frame. The next frame checks those below them.
_MAX_PREDICTION_ERROR = 2.0  # How far the beam may be from its predicted centre and still lie in the corrected part.
_MIN_SHARE_INSIDE = 0.95  # If the annulus holds less of the light than this, the beam has changed.
_LARGE_ANNULUS = 30_000  # In pixels. A larger annulus gets a spike threshold above its own fringes.
_MAX_POWER_RATIO = 4.0  # If the beam fades or brightens by this factor, the frame is searched.


class Observation(NamedTuple):
    """What the tracker found in one frame."""

    geometry: Geometry | None  # If this frame has no beam, the last geometry. None if there has never been one.
    counts: float  # The beam's total counts.
    warnings: list[str]


def has_left_annulus(rings: RingHarmonics, geometry: Geometry) -> bool:
    """Whether too much of the light in `rings` lies outside the annulus of `geometry`."""
    return rings.summary(geometry.inner, geometry.outer)[2] < _MIN_SHARE_INSIDE


class _BeamSignature(NamedTuple):
    """A few measures of the beam in one frame, by which a change in it is noticed."""

    counts: float
    asymmetry: float
    on_axis: float  # The light on the axis, over that of the brightest ring.
    in_annulus: bool  # Whether the light is in the geometry's annulus.


class BeamFollower:
    """Follows the beam that a search `found`, for as long as the frames resemble the one that was searched.

    Call `begin` with that frame, and `follow` with each later one. If `fixed`, the centre does not move.
    """

    def __init__(self, sensor: CameraSensor, found: SearchResult, geometry: Geometry, fixed: bool) -> None:
        assert found.rings and geometry.beam
        self._search, self._geometry, self._fixed = found, geometry, fixed
        self._saturation = SaturationCheck(sensor.ceiling, found.count_step)
        self._shape, self._correction = (shape := sensor.shape), found.correction
        self._work = Workspace.allocate(shape, max_faulty_pixels(shape) + len(self._correction.bad) + 2 * found.missing)
        # The centre is found on cells of pixels, if the beam is wide enough for them.
        large = min(geometry.outer, *shape) >= 12 * CELL_SIDE
        self._step = step = 1 if geometry.beam.width < 2 * CELL_SIDE or not large else CELL_SIDE
        while step > 1 and min(geometry.beam.width, geometry.outer / 8, min(shape) / 12) >= 8 * step:
            self._step = step = 2 * step
        # The band of radii that holds the light, and the wider one that is corrected.
        (inner, outer), margin = found.rings.light_radii(), max(min(found.rings.scale, geometry.beam.width / 4), step)
        self._band = max(0.0, min(inner - margin, geometry.inner)), max(outer + margin, geometry.outer)
        margin = (_MAX_PREDICTION_ERROR + ANNULUS_RIM + max(step / math.sqrt(2), 1.5)) * math.exp(abs(geometry.stretch))
        self._radii = max(0.0, self._band[0] - margin), self._band[1] + margin
        self._stride, self._frames = max(1, shape[0] // _SURROUNDING_ROWS), 0
        self._spike_threshold, self._velocity, self._level = found.spike_threshold, 0j, 0.0

    def begin(self, counts: Array, image: Array) -> Observation:
        """Take the searched frame as the reference for later ones. `image` is its light, as the search left it."""
        found, ellipse = self._search, self._geometry.ellipse
        assert found.rings
        # Shot noise and fine fringes would pass for possible spikes, each of which takes long to rule out.
        if (area := math.pi * (self._radii[1] ** 2 - self._radii[0] ** 2)) > _LARGE_ANNULUS:
            self._spike_threshold = max(found.spike_threshold, curvature_quantile(image, 1e-3 * area))
        image = image.copy()  # The caller's image must stay as the search corrected it.
        warnings = self._correct(counts, image, ellipse, self._radii, 0.0, self._spike_threshold)
        rings = RingHarmonics(self._cells(image), *self._on_cells(ellipse))
        self._signature = self._measure(self._cells(image), ellipse, rings)
        self._quiet_limit = max(
            1.25 * found.noise, 0.01 * float(rings.mean.max())
        )  # Five standard deviations of a run.
        self._reference_rows = [self._surroundings(counts, ellipse, row, 0.0) for row in range(self._stride)]
        self._lasting_warnings = [
            each for each in found.warnings if each not in (faults.MISSING_VALUES, faults.RING_CUT)
        ]
        self._lasting_warnings += [faults.BEAM_CHANGED] * has_left_annulus(found.rings, self._geometry)
        self._total_counts = float(found.rings.counts.sum())
        # The centre of narrow petals can be found only by a search.
        self._can_follow = warnings is not None and self._signature.counts > 0 and self._fixed == found.fixed
        more = [faults.OFF_CENTER] * (self._fixed and found.rings.is_off_center(1)) + (warnings or [])
        return Observation(self._geometry, self._total_counts, faults.sort_warnings(found.warnings + more))

    def follow(self, counts: Array, image: Array, whole: bool) -> Observation | None:
        """Correct one frame's `counts` into `image` and find its centre, or return None if it must be searched.

        Only the annulus is corrected, unless `whole` is set.
        """
        self._frames += 1
        ellipse = Ellipse(self._geometry.center + self._velocity, self._geometry.stretch)
        if not (self._can_follow and (change := self._background_change(counts, ellipse))):
            return None
        level, noise_ratio = change
        for _ in range(3):
            warnings = self._correct(counts, image, ellipse, self._radii, level, noise_ratio * self._spike_threshold)
            expected, cells = ellipse, self._cells(image)
            ellipse, rings, settled = self._refine_center(cells, ellipse)
            if abs(ellipse.center - expected.center) <= _MAX_PREDICTION_ERROR:
                break
        if warnings is None or not (settled and self._is_unchanged(signature := self._measure(cells, ellipse, rings))):
            return None
        brightness = signature.counts / self._signature.counts
        warnings += self._lasting_warnings + self._position_warnings(image, ellipse, rings, brightness)
        if whole:
            self._correct_all(counts, image, expected, level, noise_ratio)
        self._velocity += 0.3 * (ellipse.center - self._geometry.center - self._velocity)
        self._geometry = self._geometry.with_center(ellipse.center)
        return Observation(self._geometry, self._total_counts * brightness, faults.sort_warnings(warnings))

    def _surroundings(self, counts: Array, ellipse: Ellipse, row: int, level: float) -> Surroundings:
        rows, coefficients = (row, self._stride), ellipse.coefficients()
        return Surroundings(
            *measure_surroundings(
                counts, self._correction, self._shape, rows, coefficients, self._radii, level, self._quiet_limit
            )
        )

    def _background_change(self, counts: Array, ellipse: Ellipse) -> tuple[float, float] | None:
        """The background's rise and the growth factor of its noise, or None if anything else has changed there."""
        before = self._reference_rows[row := self._frames % self._stride]
        now = self._surroundings(counts, ellipse, row, before.level + self._level)
        by_chance = 5 * self._search.noise * math.sqrt(TILE_WIDTH * (now.disturbed + before.disturbed))
        tolerance = 0.03 * self._signature.counts / self._stride + 0.3 * before.stray + by_chance
        if 2 * now.quiet + 8 < before.quiet or not abs(now.stray - before.stray) <= tolerance:
            return None
        if min(now.quiet, before.quiet) < 8:
            return self._level, 1.0
        self._level = now.level - before.level
        return self._level, max(1.0, now.noise / max(before.noise, 0.5 * self._search.noise, 1e-30))

    def _correct(
        self,
        counts: Array,
        image: Array,
        ellipse: Ellipse,
        radii: tuple[float, float],
        level: float,
        spike_threshold: float,
        check_saturation: bool = True,
    ) -> list[str] | None:
        """Correct the pixels between `radii`, and return their warnings, or None if too many are faulty.

        `level` is the background's rise since the search, in counts.
        """
        correction, work, coefficients = self._correction, self._work, ellipse.coefficients()
        bright = self._saturation.threshold if check_saturation and correction.sign > 0 else math.inf
        high, faulty, missing = correct_annulus(
            counts, correction, level, (spike_threshold, bright), coefficients, radii, work, image
        )
        self._filled = work.faulty[: max(faulty, 0)]
        if faulty < 0:
            np.nan_to_num(image, copy=False, posinf=0, neginf=0)
            return None
        warnings = [faults.MISSING_VALUES] * (missing > 0)
        if high and bright < math.inf:
            tiles = work.tiles[work.listed[1, :high]]
            warnings += [faults.SATURATION] * self._saturation(counts, correction, tiles, coefficients, radii, image)
        if faulty:
            fill_faulty(image, self._filled, work.cells)
        return warnings

    def _correct_all(self, counts: Array, image: Array, ellipse: Ellipse, level: float, noise_ratio: float) -> None:
        """Correct the whole frame, leaving the annulus bit for bit as it is when only that is corrected."""
        found = self._correct(
            counts,
            image,
            ellipse,
            (0.0, 1e6),
            level,
            noise_ratio * self._search.spike_threshold,
            check_saturation=False,
        )
        rest = self._filled[~pixels_in_annulus(self._filled, self._shape[1], ellipse.coefficients(), self._radii)]
        values = image.take(rest)
        self._correct(
            counts, image, ellipse, self._radii, level, noise_ratio * self._spike_threshold, check_saturation=False
        )
        image.put(rest, values)
        if found is None:
            np.nan_to_num(image, copy=False, posinf=0, neginf=0)

    def _cells(self, image: Array) -> Array:
        cells, step = (self._work.cells, CELL_SIDE) if self._step > 1 else (image, 1)
        while step < self._step:
            cells, step = halve_cells(cells), 2 * step
        return cells

    def _on_cells(self, ellipse: Ellipse) -> tuple[Ellipse, float, float]:
        """Convert an ellipse, and the inner and outer radius of the light, from pixels to cells."""
        step = self._step
        center = (ellipse.center - (1 + 1j) * (step - 1) / 2) / step
        return Ellipse(center, ellipse.stretch), self._band[0] / step, self._band[1] / step

    def _refine_center(self, cells: Array, ellipse: Ellipse) -> tuple[Ellipse, RingHarmonics, bool]:
        start, *band = self._on_cells(ellipse)
        if self._fixed:
            return ellipse, RingHarmonics(cells, start, *band), True
        end, rings, settled = refine_center(cells, start, band[0], band[1], _MAX_PREDICTION_ERROR / self._step)
        return Ellipse(ellipse.center + (end.center - start.center) * self._step, ellipse.stretch), rings, settled

    def _measure(self, cells: Array, ellipse: Ellipse, rings: RingHarmonics) -> _BeamSignature:
        on_cells, inner, outer = self._on_cells(ellipse)
        counts, on_axis, share = rings.summary(self._geometry.inner / self._step, self._geometry.outer / self._step)
        # The places opposite lie between cells, all of which have to be in the band.
        odd = asymmetry(cells, on_cells.coefficients(), inner + 1.5 * (inner > 0), max(outer - 1.5, inner + 2))
        return _BeamSignature(counts * self._step**2, odd, on_axis, share >= _MIN_SHARE_INSIDE)

    def _is_unchanged(self, now: _BeamSignature) -> bool:
        before = self._signature
        return (
            before.counts / _MAX_POWER_RATIO < now.counts < before.counts * _MAX_POWER_RATIO
            and abs(now.asymmetry - before.asymmetry) < 0.04 + 0.25 * before.asymmetry
            and abs(now.on_axis - before.on_axis) < 0.25
            and now.in_annulus == before.in_annulus
        )

    def _position_warnings(self, image: Array, ellipse: Ellipse, rings: RingHarmonics, brightness: float) -> list[str]:
        """Warn if the frame's edge cuts the beam, or if the beam has left a fixed centre."""
        (length, threshold), picture, coefficients = (
            self._search.edge_test,
            self._correction.picture,
            ellipse.coefficients(),
        )
        cut = brightest_edge(image, picture, coefficients, self._band, length) > threshold * max(brightness, 1)
        return [faults.RING_CUT] * cut + [faults.OFF_CENTER] * (self._fixed and rings.is_off_center(1 / self._step))
