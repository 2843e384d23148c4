"""The smooth background under a beam that may be a speck or fill the frame."""

import numpy as np
from numpy.polynomial.polynomial import polyvander

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.defects import spread
from oamflow.numerics.kernel import kernel

_POWERS = np.array([(0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0)])  # Of y and x. The first three are a plane.


def binned(image: Array, step: int) -> Array:
    """The mean of each cell of step × step pixels. Those at the far edges may be smaller."""
    cells = np.zeros((-(-image.shape[0] // step), -(-image.shape[1] // step)))
    _bin(np.ascontiguousarray(image), step, cells)
    return cells


def fit_background(cells: Array, step: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """A surface's coefficients, and a mask of the cells that show only it.

    A plane through the frame's border is safe for any beam. A curved surface through the whole frame
    can swallow a beam's skirts, so it is taken only where it fits the border better, and most of the inside too.
    """
    y, x = (_axis(length, step) for length in shape)
    terms = (y[:, None, _POWERS[:, 0]] * x[None, :, _POWERS[:, 1]]).reshape(-1, len(_POWERS))
    values = cells.ravel()
    depth = max(1, min(cells.shape) // 24)
    rows, columns = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in cells.shape)
    border = (np.minimum(rows[:, None], columns) < depth).ravel()
    corners = (np.maximum(rows[:, None], columns) < 2 * depth).ravel()

    edge, seen = terms[border, :3], values[border]
    starts = _solve(terms[corners, :3], values[corners]), np.array([np.median(values[corners]), 0, 0])
    fit, noise = min((_robust(edge, seen, start) for start in starts), key=lambda each: each[1])
    fit = np.append(fit, np.zeros(3))
    some = slice(None, None, 3 if len(values) > 3000 and cells.shape[1] % 3 else 1)
    curved, inside = _robust(terms[some], values[some], fit)
    if inside <= 1.3 * noise and spread(seen - terms[border] @ curved) < 0.85 * noise:
        fit, noise = curved, inside
    return fit, np.abs(values - terms @ fit).reshape(cells.shape) <= 4 * noise


def background_surface(fit: Array, shape: tuple[int, ...], step: int = 1) -> Array:
    """The background on the pixels, or on the cells."""
    y, x = (_axis(length, step) for length in shape)
    return np.asarray((y @ _matrix(fit)).astype(np.float32) @ x.T.astype(np.float32))


def extended(fit: Array, part: tuple[slice, slice], shape: tuple[int, ...]) -> Array:
    """From the coefficients of a surface over part of an image, those of the same surface over the whole image."""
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


def _axis(length: int, step: int) -> Array:
    """Powers of the cells' positions, on a scale from -1 to 1."""
    starts = np.arange(0, length, step)
    return np.asarray(polyvander((starts + np.minimum(starts + step, length)) / length - 1, 2))


def _solve(terms: Array, values: Array) -> Array:
    return np.asarray(np.linalg.lstsq(terms.T @ terms, terms.T @ values, rcond=1e-9)[0])


def _robust(terms: Array, values: Array, fit: Array) -> tuple[Array, float]:
    """Least trimmed squares on the better half, and then plain least squares on all that agree with it."""
    for attempt in range(7):
        misfit = np.abs(values - terms @ fit)
        near = misfit <= np.partition(misfit, len(misfit) // 2)[len(misfit) // 2] * (1 if attempt < 5 else 3.5)
        fit = fit + _solve(terms[near], values[near] - terms[near] @ fit)
    return fit, spread(values - terms @ fit)


@kernel
def _bin(image: Array, step: int, cells: Array) -> None:
    line = np.empty(image.shape[1], np.float32)
    for i in range(len(cells)):
        rows = image[i * step : (i + 1) * step]
        line[:] = 0
        for y in range(len(rows)):
            for x in range(len(line)):
                line[x] += rows[y, x] - image[0, 0]  # Small numbers, so that float32 keeps a faint beam.
        for j in range(cells.shape[1]):
            cells[i, j] = line[j * step : (j + 1) * step].mean() / len(rows) + image[0, 0]
