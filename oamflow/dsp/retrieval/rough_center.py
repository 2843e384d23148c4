"""Find the light roughly: a centre that needs no symmetry, and the radii that are lit."""

import math

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.beam.binned_image import DETECTION_SIGMAS
from oamflow.dsp.calibration.beam.ring_harmonics import RingHarmonics
from oamflow.dsp.calibration.pixels.background import bin_image
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.polar import edge_distance

_MAX_CELLS = 200  # Along the longer side of the light.
FAINTEST = 0.002  # Of the brightest circle's mean. Fainter circles count as dark, however low the noise.


def rough_center(image: Array, noise: float, guess: complex) -> complex:
    """The centre about which the light of an `image` [y, x] is most nearly round. `guess` is one candidate.

    The others are the centres of the circles that best fit all the light and its largest patch. Any arc gives its
    circle, so it does not matter that one side of a ring is far brighter.
    """
    origin, step = 0j, math.ceil(max(image.shape) / _MAX_CELLS)
    cells = _lit_cells(image, noise, step)
    if not cells.any():
        return guess
    rows, columns = ndimage.find_objects((cells > 0).astype(np.int8))[0]
    part = image[rows.start * step : rows.stop * step, columns.start * step : columns.stop * step]
    if (finer := math.ceil(max(part.shape) / _MAX_CELLS)) < step and (closer := _lit_cells(part, noise, finer)).any():
        origin, step, cells = step * complex(columns.start, rows.start), finer, closer
    origin += (1 + 1j) * (step - 1) / 2
    y, x = np.nonzero(cells)
    places, weights, patches = x + 1j * y, np.sqrt(cells[y, x]), ndimage.label(cells, np.ones((3, 3)))[0][y, x]
    largest = patches == np.bincount(patches, weights).argmax()
    fitted = [_fit_circle(places, weights), _fit_circle(places[largest], weights[largest]), (guess - origin) / step]
    inside = [each for each in fitted if room_around(origin + step * each, image.shape) > 0] or fitted[-1:]
    return complex(origin + step * max(inside, key=lambda center: _roundness(np.abs(places - center), weights)))


def lit_radii(image: Array, noise: float, center: complex) -> Array:
    """Radii one pixel apart that cover all the light about a `center`, with a dark margin. Empty if there is none."""
    height, width = image.shape
    reach = math.hypot(max(center.real, width - center.real), max(center.imag, height - center.imag))
    rings = RingHarmonics(image, Ellipse(center), 0, reach)
    span = max(1, round(rings.scale / 2))
    area = ndimage.uniform_filter1d(rings.area, span) * span
    mean = ndimage.uniform_filter1d(rings.counts, span) * span / np.maximum(area, 1)
    error, peak = noise / np.sqrt(np.maximum(area, 1)), mean.max()
    runs, _ = ndimage.label(mean > np.maximum(2 * error, FAINTEST * peak))
    sure = runs[mean > np.maximum(DETECTION_SIGMAS * error, 2 * FAINTEST * peak)]
    if not len(lit := np.flatnonzero(np.isin(runs, sure))):
        return np.empty(0)
    return np.arange(max(lit[0] - 3, 0), lit[-1] + 3) + 0.5


def room_around(center: complex, shape: tuple[int, ...]) -> float:
    """The radius of the largest circle about a `center` that stays among the pixel centres of a frame [y, x]."""
    return edge_distance(shape, (center.real, center.imag)) - 0.5


def _lit_cells(image: Array, noise: float, step: int) -> Array:
    """The image's means over cells of `step` × `step` pixels, as [y, x], and 0 where those are not clearly lit."""
    cells = ndimage.gaussian_filter(bin_image(image, step), 0.8, mode="constant")
    error = 0.36 * noise / step  # What the cell and the filter leave of the noise.
    patches, _ = ndimage.label(cells > max(4 * error, 0.02 * cells.max()), np.ones((3, 3)))
    sure = patches[cells > max(DETECTION_SIGMAS * error, 0.05 * cells.max())]
    return np.where(np.isin(patches, sure), cells, 0)


def _fit_circle(places: Array, weights: Array) -> complex:
    """The centre c that makes |place − c|² most nearly constant, by weighted least squares."""
    middle = np.average(places, weights=weights)
    z, root = places - middle, np.sqrt(weights)
    terms = np.stack([2 * z.real, 2 * z.imag, np.ones(len(z))], axis=1)
    x, y, _ = np.linalg.lstsq(terms * root[:, None], np.abs(z) ** 2 * root, rcond=1e-9)[0]
    return complex(middle + x + 1j * y)


def _roundness(radii: Array, weights: Array) -> float:
    """The energy of the azimuthal mean of cells that have these `weights`, at these `radii` in cells."""
    below, share = np.divmod(radii, 1)
    rings = np.concatenate([below, below + 1]).astype(np.int64)
    sums = np.bincount(rings, np.concatenate([weights * (1 - share), weights * share]))
    return float(sums**2 @ (1 / np.maximum(np.arange(len(sums)), 1 / 6)))
