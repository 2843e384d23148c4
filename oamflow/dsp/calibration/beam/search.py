"""Search a whole frame: correct its pixels, subtract its background, and find its beam's centre."""

import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.change_detection import brightest_edge
from oamflow.dsp.calibration.beam.coarse_search import coarse_search
from oamflow.dsp.calibration.beam.pair_check import circles_to_check, not_pair_modes
from oamflow.dsp.calibration.beam.ring_harmonics import RingHarmonics, refine_center
from oamflow.dsp.calibration.pixels.correction import Correction
from oamflow.dsp.calibration.pixels.defects import (
    fill_in,
    find_count_step,
    find_spikes,
    max_faulty_pixels,
    pixel_noise,
    spike_threshold,
)
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.numerics.ellipse import Ellipse


@dataclass(frozen=True)
class SearchResult:
    """What the search of one frame found. Positions are measured within the sensor's region of interest."""

    correction: Correction  # What was done to the frame, apart from filling in its spikes.
    spikes: Array  # The flat indices of the spikes, which are hot pixels that were not known beforehand.
    spike_threshold: float  # In counts, as `is_spike` takes it.
    missing: int  # The number of pixels that were NaN or infinite.
    noise: float  # The standard deviation of a pixel, in counts.
    count_step: float  # 1 for whole counts, or else 0.
    background: float  # In counts, at the beam.
    edge_test: tuple[int, float]  # As in `CoarseResult`.
    warnings: list[str]
    fixed: bool = False  # The centre must not be refined, since it was given or comes from narrow petals.
    center: complex = 0j
    band: tuple[float, float] = (0.0, 0.0)  # Radii that enclose the beam.
    rings: RingHarmonics | None = None  # None if there is no beam.


def search(
    counts: Array, image: Array, sensor: CameraSensor, last: complex | None, stretch: complex, fixed: bool
) -> SearchResult:
    """Search one frame of `counts` [y, x], and write its corrected light into the float32 `image`.

    `last` is the previous centre, if any, which is kept if it is `fixed`. `stretch` is the beam's, as in `Ellipse`.
    """
    count_step, missing = find_count_step(sensor.crop(counts)), _apply_maps(counts, image, sensor)
    noise = max(pixel_noise(image), 0.3 * count_step)
    threshold = spike_threshold(image, noise, count_step)
    period = 2 if math.isinf(threshold) else 1
    if len(spikes := find_spikes(image, threshold)) > max_faulty_pixels(image.shape):
        spikes, threshold = spikes[:0], math.inf
    fill_in(image, spikes)
    coarse = coarse_search(image, count_step, last, fixed)

    (dark, gains, bad), (rows, columns) = sensor.maps, coarse.picture
    picture, sign = (columns.start, rows.start, columns.stop, rows.stop), -1.0 if coarse.inverted else 1.0
    correction = Correction(
        sensor.corner, dark, gains, coarse.background_fit, sign, picture, np.union1d(bad, coarse.filled), period
    )
    warnings = [faults.MISSING_VALUES] * (missing > 0) + coarse.warnings
    found = correction, spikes, threshold, missing, coarse.noise, count_step, coarse.background, coarse.edge_test
    if not (beam := coarse.estimate):
        return SearchResult(*found, warnings)
    ellipse, band = Ellipse(beam.center, stretch), (float(beam.inner), float(beam.outer))
    ellipse, rings, _ = (
        (ellipse, RingHarmonics(image, ellipse, *band), True)
        if fixed or beam.exact
        else refine_center(image, ellipse, *band)
    )
    cut = brightest_edge(image, picture, ellipse.coefficients(), band, coarse.edge_test[0]) > coarse.edge_test[1]
    # On three petals the centre can stray to between two, which then look like a pair.
    strayed = abs(ellipse.center - beam.center) > max(2, 0.15 * beam.outer)
    circles = circles_to_check(image, Ellipse(beam.center, stretch) if strayed else ellipse, *band)
    warnings += [faults.RING_CUT] * cut + [faults.NOT_PAIRS] * not_pair_modes(*circles, coarse.noise, cut)
    return SearchResult(*found, warnings, fixed or beam.exact, ellipse.center, band, rings)


def _apply_maps(counts: Array, image: Array, sensor: CameraSensor) -> int:
    """Apply the dark levels and gains, and fill in bad and non-finite pixels. Returns the number of non-finite ones."""
    dark, gains, bad = sensor.maps
    with np.errstate(over="ignore", invalid="ignore"):
        image[:] = sensor.crop(counts)
        if dark.size:
            image -= dark
        if gains.size:
            image /= gains
    missing = np.flatnonzero(~np.isfinite(image)) if counts.dtype.kind == "f" else bad[:0]
    fill_in(image, np.union1d(bad, missing))
    return len(missing)
