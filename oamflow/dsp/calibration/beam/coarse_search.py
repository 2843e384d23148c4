"""The first stage of a search: trim the margins, fill in hot clusters, subtract the background, and find the beam."""

import math
from dataclasses import dataclass, replace

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.binned_image import DETECTION_SIGMAS, BeamEstimate, BinnedImage, window
from oamflow.dsp.calibration.beam.petals import ring_of_petals
from oamflow.dsp.calibration.pixels.background import background_surface, extend_background
from oamflow.dsp.calibration.pixels.clusters import find_clusters
from oamflow.dsp.calibration.pixels.defects import fill_in, hot_threshold, pixel_noise
from oamflow.dsp.calibration.pixels.margins import Rectangle, find_picture
from oamflow.dsp.calibration.pixels.mosaic import is_mosaic


@dataclass(frozen=True)
class CoarseResult:
    """What `coarse_search` found. The last four fields say what it did to the image, in that order."""

    estimate: BeamEstimate | None  # None if there is no beam.
    background: float  # In counts, at the beam.
    warnings: list[str]
    # (n, level): the beam is cut if n pixels along the picture's edge average over the level.
    edge_test: tuple[int, float]
    noise: float  # The standard deviation of a pixel of the picture, in counts.
    filled: Array  # The flat indices of the clusters of hot pixels, which were given to `fill_in`.
    background_fit: Array  # The coefficients of the `background_surface` that was subtracted from the whole image.
    inverted: bool  # Whether the sign was then changed.
    picture: Rectangle  # Outside it is a stamp or a border, which was set to 0.


def coarse_search(image: Array, count_step: float, last: complex | None, fixed: bool) -> CoarseResult:
    """Correct the float32 `image` [y, x] in place, so that only the light is left, and find the beam roughly.

    `count_step` is 1 for whole counts and otherwise 0. `last` is the previous centre, which is kept if it is `fixed`.
    """
    rows, columns = picture = find_picture(image, count_step)
    corner, part = complex(columns.start, rows.start), image
    if trimmed := image[picture].size < image.size:
        part = image[picture].copy()
    noise = max(pixel_noise(part), 0.3 * count_step)
    mosaic = is_mosaic(part, noise, count_step)
    y, x = np.divmod(_fill_clusters(part, noise, count_step, mosaic), part.shape[1])
    filled = (y + rows.start) * image.shape[1] + x + columns.start

    whole = BinnedImage(part, 0j, count_step, mosaic)
    background_map = background_surface(whole.fit, part.shape)
    part -= background_map
    if inverted := bool(-whole.light.min() > max(2 * whole.light.max(), DETECTION_SIGMAS * whole.noise)):
        part *= -1
        whole.light *= -1
    beam, views, several = _choose_beam(part, whole, None if last is None else last - corner, fixed)
    fit = extend_background(whole.fit, picture, image.shape)
    if beam:
        pedestal = float(views[-1].fit[0]) if len(views) > 1 else 0.0
        if pedestal:
            part -= np.float32(pedestal)
        fit[0] += (offset := -pedestal if inverted else pedestal)
        background = background_map[window(part.shape, beam.center, 1)].mean() + offset
        found = {faults.INVERTED: inverted, faults.SEVERAL_BEAMS: several}
        beam, warnings = replace(beam, center=beam.center + corner), [fault for fault in found if found[fault]]
    else:
        background, warnings = background_map.mean(), [faults.NO_BEAM]
    if trimmed:
        image[:] = 0
        image[picture] = part
    near = views[-1]
    edge_test = max(3, 2 * near.step), max(0.2 * near.median_level, 6 * near.noise * math.sqrt(near.step))
    return CoarseResult(beam, float(background), warnings, edge_test, noise, filled, fit, inverted, picture)


def _fill_clusters(image: Array, noise: float, count_step: float, mosaic: bool) -> Array:
    """Fill in clusters of hot pixels, and return their flat indices.

    The brightest clusters raise the threshold for the rest, so the search is repeated without them.
    """
    filled = np.empty(0, np.int64)
    for _ in range(4):
        if not len(found := find_clusters(image, noise, hot_threshold(image, noise, count_step), mosaic)):
            break
        fill_in(image, filled := np.union1d(filled, found))
    return filled


def _choose_beam(
    image: Array, whole: BinnedImage, last: complex | None, fixed: bool
) -> tuple[BeamEstimate | None, list[BinnedImage], bool]:
    """Return the beam, the ever finer binned views of it, and whether there are other beams."""
    if not (first := whole.find(last, fixed)):
        return None, [whole], False
    estimate, views = _zoom_in(image, whole, first, last, fixed)
    several = any(view.has_other_beams(estimate) for view in views)
    for count, view in enumerate(views if several and not fixed else (), 1):
        if ring := ring_of_petals(image, view):
            return ring, views[:count], any(each.has_other_beams(ring) for each in views[:count])
    # A pair is dark on its axis. A bright spot beside or under one is stray light, or a modulator's zero order.
    for rest in whole.alternatives(estimate, several) if estimate.bright_center and not fixed else ():
        if second := whole.find(last, fixed, rest):
            other, other_views = _zoom_in(image, whole, second, last, fixed)
            if not other.bright_center:
                return other, other_views, several
    return estimate, views, several


def _zoom_in(
    image: Array, whole: BinnedImage, estimate: BeamEstimate, last: complex | None, fixed: bool
) -> tuple[BeamEstimate, list[BinnedImage]]:
    """Find the beam again on finer cells round it, for as long as it spans too few of the present ones."""
    views = [whole]
    while views[-1].step > 1 and estimate.outer < 9 * views[-1].step:
        rows, columns = window(image.shape, estimate.center, 2.5 * estimate.outer)
        near = BinnedImage(image[rows, columns], complex(columns.start, rows.start), whole.count_step, whole.mosaic)
        if near.step >= views[-1].step or not (closer := near.find(last, fixed)):
            break
        views.append(near)
        estimate = closer
    return estimate, views
