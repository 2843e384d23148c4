"""Search a whole frame: correct its pixels, take its background away, and find its beam's centre."""

import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.change_detection import brightest_edge
from oamflow.dsp.calibration.beam.coarse_search import coarse_search
from oamflow.dsp.calibration.beam.pair_check import circles_to_check, not_pair_modes
from oamflow.dsp.calibration.beam.ring_harmonics import Rings, centered
from oamflow.dsp.calibration.pixels.correction import Correction
from oamflow.dsp.calibration.pixels.defects import (
    count_step,
    fill_in,
    find_spikes,
    most_faulty,
    pixel_noise,
    spike_threshold,
)
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.numerics.ellipse import Ellipse


@dataclass(frozen=True)
class SearchResult:
    """What a search found. Places are in the part of the sensor that is looked at."""

    correction: Correction  # What was done to the frame, apart from filling in its spikes.
    spikes: Array  # Their flat indices.
    least: float  # The threshold for spikes, in counts.
    missing: int  # Pixels that were not numbers.
    noise: float  # The standard deviation of a pixel, in counts.
    quantum: float  # 1 for whole counts, or else 0.
    background: float  # At the beam.
    edge: tuple[int, float]  # As in `Survey`.
    warnings: list[str]
    fixed: bool = False  # Whether the centre is not to be refined: it was given, or narrow petals have settled it.
    center: complex = 0j
    band: tuple[float, float] = (0.0, 0.0)  # Radii that enclose the beam.
    rings: Rings | None = None  # None if there is no beam.


def search(
    counts: Array, image: Array, sensor: CameraSensor, last: complex | None, stretch: complex, fixed: bool
) -> SearchResult:
    """Write a frame's light into `image`. `last` is where the beam was, or is if it is `fixed`."""
    quantum, missing = count_step(sensor.part(counts)), _apply_maps(counts, image, sensor)
    noise = max(pixel_noise(image), 0.3 * quantum)
    least = spike_threshold(image, noise, quantum)
    period = 2 if math.isinf(least) else 1
    if len(spikes := find_spikes(image, least)) > most_faulty(image.shape):
        spikes, least = spikes[:0], math.inf
    fill_in(image, spikes)
    seen = coarse_search(image, quantum, last, fixed)

    (dark, gains, bad), (rows, columns) = sensor.maps, seen.picture
    picture, sign = (columns.start, rows.start, columns.stop, rows.stop), -1.0 if seen.inverted else 1.0
    fix = Correction(sensor.corner, dark, gains, seen.fit, sign, picture, np.union1d(bad, seen.filled), period)
    warnings = [faults.MISSING_VALUES] * (missing > 0) + seen.warnings
    found = fix, spikes, least, missing, seen.noise, quantum, seen.background, seen.edge
    if not (beam := seen.sighting):
        return SearchResult(*found, warnings)
    oval, band = Ellipse(beam.center, stretch), (float(beam.inner), float(beam.outer))
    oval, rings, _ = (oval, Rings(image, oval, *band), True) if fixed or beam.exact else centered(image, oval, *band)
    cut = brightest_edge(image, picture, oval.terms(), band, seen.edge[0]) > seen.edge[1]
    # On three petals the centre can stray to between two, which then look like a pair.
    strayed = abs(oval.center - beam.center) > max(2, 0.15 * beam.outer)
    table = circles_to_check(image, Ellipse(beam.center, stretch) if strayed else oval, *band)
    warnings += [faults.RING_CUT] * cut + [faults.NOT_PAIRS] * not_pair_modes(*table, seen.noise, cut)
    return SearchResult(*found, warnings, fixed or beam.exact, oval.center, band, rings)


def _apply_maps(counts: Array, image: Array, sensor: CameraSensor) -> int:
    """Correct for the dark levels and the gains, fill in bad pixels and those that are no numbers, and count those."""
    dark, gains, bad = sensor.maps
    with np.errstate(over="ignore", invalid="ignore"):
        image[:] = sensor.part(counts)
        if dark.size:
            image -= dark
        if gains.size:
            image /= gains
    missing = np.flatnonzero(~np.isfinite(image)) if counts.dtype.kind == "f" else bad[:0]
    fill_in(image, np.union1d(bad, missing))
    return len(missing)
