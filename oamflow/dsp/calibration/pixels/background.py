"""Fit the smooth background under a beam of any size, as a plane or a quadratic surface.

A fit is the six coefficients of 1, x, y, x², xy and y², where x and y run from -1 to 1 across the image.
"""

import numpy as np
from numpy.polynomial.polynomial import polyvander

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.defects import robust_std
from oamflow.numerics.kernel import kernel

# The powers of y and of x in each term. The first three terms make a plane.
_POWERS = np.array([(0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0)])


def bin_image(image: Array, step: int) -> Array:
    """The mean of each cell of `step` × `step` pixels, as [y, x]. The cells at the far edges may be smaller."""
    cells = np.zeros((-(-image.shape[0] // step), -(-image.shape[1] // step)))
    _bin(np.ascontiguousarray(image), step, cells)
    return cells


def fit_background(cells: Array, step: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Fit the background to the `cells` that `bin_image` made of an image of this `shape`.

    Returns the coefficients, and a mask of the cells that show only background. A plane through the frame's border is
    safe for any beam. A curved surface through the whole frame can absorb a beam's tails, so it is used only if it fits
    the border better, and fits most of the inside too.
    """
    y, x = (_axis_powers(length, step) for length in shape)
    terms = (y[:, None, _POWERS[:, 0]] * x[None, :, _POWERS[:, 1]]).reshape(-1, len(_POWERS))
    values = cells.ravel()
    depth = max(1, min(cells.shape) // 24)
    rows, columns = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in cells.shape)
    border = (np.minimum(rows[:, None], columns) < depth).ravel()
    corners = (np.maximum(rows[:, None], columns) < 2 * depth).ravel()

    edge, seen = terms[border, :3], values[border]
    starts = _least_squares(terms[corners, :3], values[corners]), np.array([np.median(values[corners]), 0, 0])
    fit, noise = min((_robust_fit(edge, seen, start) for start in starts), key=lambda each: each[1])
    fit = np.append(fit, np.zeros(3))
    subset = slice(None, None, 3 if len(values) > 3000 and cells.shape[1] % 3 else 1)
    curved, inside = _robust_fit(terms[subset], values[subset], fit)
    if inside <= 1.3 * noise and robust_std(seen - terms[border] @ curved) < 0.85 * noise:
        fit, noise = curved, inside
    return fit, np.abs(values - terms @ fit).reshape(cells.shape) <= 4 * noise


def background_surface(fit: Array, shape: tuple[int, ...], step: int = 1) -> Array:
    """Evaluate a `fit` over an image of this `shape`, as float32 [y, x]: on its pixels, or on cells of `step`."""
    y, x = (_axis_powers(length, step) for length in shape)
    return np.asarray((y @ _matrix(fit)).astype(np.float32) @ x.T.astype(np.float32))


def extend_background(fit: Array, part: tuple[slice, slice], shape: tuple[int, ...]) -> Array:
    """Convert a `fit` over the rows and columns `part` of an image to the same surface's fit over the whole image."""
    changes = []
    for span, length in zip(part, shape, strict=True):
        size = span.stop - span.start
        scale, shift = length / size, (length - span.start - span.stop) / size
        changes.append(np.array([[1, shift, shift**2], [0, scale, 2 * scale * shift], [0, 0, scale**2]]))
    return np.asarray((changes[0] @ _matrix(fit) @ changes[1].T)[*_POWERS.T])


def _matrix(fit: Array) -> Array:
    """The coefficients by [power of y, power of x]."""
    matrix = np.zeros((3, 3))
    matrix[*_POWERS.T] = fit
    return matrix


def _axis_powers(length: int, step: int) -> Array:
    """Powers of the cells' positions, on a scale from -1 to 1."""
    starts = np.arange(0, length, step)
    return np.asarray(polyvander((starts + np.minimum(starts + step, length)) / length - 1, 2))


def _least_squares(terms: Array, values: Array) -> Array:
    return np.asarray(np.linalg.lstsq(terms.T @ terms, terms.T @ values, rcond=1e-9)[0])


def _robust_fit(terms: Array, values: Array, fit: Array) -> tuple[Array, float]:
    """Least trimmed squares on the better half, and then plain least squares on all that agree with it."""
    for attempt in range(7):
        misfit = np.abs(values - terms @ fit)
        near = misfit <= np.partition(misfit, len(misfit) // 2)[len(misfit) // 2] * (1 if attempt < 5 else 3.5)
        fit = fit + _least_squares(terms[near], values[near] - terms[near] @ fit)
    return fit, robust_std(values - terms @ fit)


@kernel
def _bin(image: Array, step: int, cells: Array) -> None:
    line = np.empty(image.shape[1], np.float32)
    for i in range(len(cells)):
        rows = image[i * step : (i + 1) * step]
        line[:] = 0
        for y in range(len(rows)):
            for x in range(len(line)):
                line[x] += rows[y, x] - image[0, 0]  # Sum differences, so that float32 keeps a faint beam.
        for j in range(cells.shape[1]):
            cells[i, j] = line[j * step : (j + 1) * step].mean() / len(rows) + image[0, 0]
