"""A first look at a frame: its background, roughly where its beam is, and what is wrong with it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.binned_image import DETECTED, BeamEstimate, BinnedImage, window
from oamflow.dsp.calibration.beam.petals import ring_of_petals
from oamflow.dsp.calibration.pixels.background import background_surface, extended
from oamflow.dsp.calibration.pixels.clusters import find_clusters
from oamflow.dsp.calibration.pixels.defects import fill_in, least_excess, pixel_noise
from oamflow.dsp.calibration.pixels.margins import Rectangle, find_picture
from oamflow.dsp.calibration.pixels.mosaic import is_mosaic


@dataclass(frozen=True)
class CoarseResult:
    """What was found, and what was done to the image, in the order of the last four fields."""

    sighting: BeamEstimate | None
    background: float  # At the beam.
    warnings: list[str]
    edge: tuple[int, float]  # The beam is cut if so many pixels along the picture's edge have a mean above this.
    noise: float  # The standard deviation of a pixel of the picture, in counts.
    filled: Array  # The flat indices of the clusters of hot pixels, which were given to `fill_in`.
    fit: Array  # The six coefficients of the `background_surface` that was subtracted, over the whole image.
    inverted: bool  # Whether the sign was then changed.
    picture: Rectangle  # Outside it is a stamp or a border, which was set to 0.


def coarse_search(image: Array, quantum: float, last: complex | None, fixed: bool) -> CoarseResult:
    """Leave only the light in `image`, in place. `last` is where the beam was, or is if it is `fixed`."""
    rows, columns = picture = find_picture(image, quantum)
    corner, part = complex(columns.start, rows.start), image
    if trimmed := image[picture].size < image.size:
        part = image[picture].copy()
    noise = max(pixel_noise(part), 0.3 * quantum)
    mosaic = is_mosaic(part, noise, quantum)
    y, x = np.divmod(_fill_clusters(part, noise, quantum, mosaic), part.shape[1])
    filled = (y + rows.start) * image.shape[1] + x + columns.start

    whole = BinnedImage(part, 0j, quantum, mosaic)
    ground = background_surface(whole.fit, part.shape)
    part -= ground
    if inverted := bool(-whole.light.min() > max(2 * whole.light.max(), DETECTED * whole.noise)):
        part *= -1
        whole.light *= -1
    beam, views, several = _choose_beam(part, whole, None if last is None else last - corner, fixed)
    fit = extended(whole.fit, picture, image.shape)
    if beam:
        pedestal = float(views[-1].fit[0]) if len(views) > 1 else 0.0
        if pedestal:
            part -= np.float32(pedestal)
        fit[0] += (offset := -pedestal if inverted else pedestal)
        background = ground[window(part.shape, beam.center, 1)].mean() + offset
        found = {faults.INVERTED: inverted, faults.SEVERAL_BEAMS: several}
        beam, warnings = replace(beam, center=beam.center + corner), [fault for fault in found if found[fault]]
    else:
        background, warnings = ground.mean(), [faults.NO_BEAM]
    if trimmed:
        image[:] = 0
        image[picture] = part
    near = views[-1]
    edge = max(3, 2 * near.step), max(0.2 * near.level, 6 * near.noise * math.sqrt(near.step))
    return CoarseResult(beam, float(background), warnings, edge, noise, filled, fit, inverted, picture)


def _fill_clusters(image: Array, noise: float, quantum: float, mosaic: bool) -> Array:
    """Their flat indices. The brightest set the scale for what matters, so the search is repeated without them."""
    filled = np.empty(0, np.int64)
    for _ in range(4):
        if not len(found := find_clusters(image, noise, least_excess(image, noise, quantum), mosaic)):
            break
        fill_in(image, filled := np.union1d(filled, found))
    return filled


def _choose_beam(
    image: Array, whole: BinnedImage, last: complex | None, fixed: bool
) -> tuple[BeamEstimate | None, list[BinnedImage], bool]:
    """The beam, ever closer views of it, and whether there are others."""
    if not (first := whole.find(last, fixed)):
        return None, [whole], False
    sighting, views = _close_in(image, whole, first, last, fixed)
    several = any(view.shows_others(sighting) for view in views)
    for count, view in enumerate(views if several and not fixed else (), 1):
        if ring := ring_of_petals(image, view):
            return ring, views[:count], any(each.shows_others(ring) for each in views[:count])
    # A pair is dark on its axis. A plain spot beside or under one is stray light, or a modulator's zero order.
    for rest in whole.alternatives(sighting, several) if sighting.plain and not fixed else ():
        if second := whole.find(last, fixed, rest):
            other, its_views = _close_in(image, whole, second, last, fixed)
            if not other.plain:
                return other, its_views, several
    return sighting, views, several


def _close_in(
    image: Array, whole: BinnedImage, sighting: BeamEstimate, last: complex | None, fixed: bool
) -> tuple[BeamEstimate, list[BinnedImage]]:
    """Look again on finer cells, for as long as the beam is too small for the last."""
    views = [whole]
    while views[-1].step > 1 and sighting.outer < 9 * views[-1].step:
        rows, columns = window(image.shape, sighting.center, 2.5 * sighting.outer)
        near = BinnedImage(image[rows, columns], complex(columns.start, rows.start), whole.quantum, whole.mosaic)
        if near.step >= views[-1].step or not (closer := near.find(last, fixed)):
            break
        views.append(near)
        sighting = closer
    return sighting, views
