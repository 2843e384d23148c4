"""Sensors on light that is an intensity sampled on a grid.

The grid is centred on the optical axis. Between its samples the light is their cubic interpolant,
and beyond them it is dark.
"""

from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse

from oamflow.core.stream import Array
from oamflow.dsp.interpolation import cubic_taps
from oamflow.optics.quadrature import gauss
from oamflow.optics.ring import Ring


class GridToPixels:
    """The mean intensity on each pixel of a camera."""

    def __init__(self, grid: tuple[int, ...], spacing: float, shape: tuple[int, ...], pitch: float) -> None:
        nodes, shares = gauss(2 * np.pi * pitch / spacing, most=256)
        self._axes = []
        for samples, pixels in zip(grid, shape, strict=True):
            centres = np.arange(pixels) - (pixels - 1) / 2
            index, weights = _taps((centres[:, None] + nodes) * pitch / spacing, samples)
            self._axes.append(_matrix(index, weights * shares[:, None], samples))

    def __call__(self, intensity: Array) -> Array:
        down, across = self._axes
        return np.ascontiguousarray((across @ (down @ intensity).T).T, np.float32)


class GridToRing:
    """The mean intensity on each detector of a ring."""

    def __init__(self, grid: tuple[int, ...], spacing: float, ring: Ring) -> None:
        points, shares = ring.points(2 * (ring.outer - ring.inner) / spacing, np.pi * ring.outer * ring.span / spacing)
        parts = []
        for angles in np.array_split(ring.angles, max(1, ring.count * len(points) // 2**16)):
            places = np.outer(np.exp(1j * angles), points) / spacing
            (rows, down), (columns, across) = _taps(places.imag, grid[0]), _taps(places.real, grid[1])
            index = rows[..., None] * grid[1] + columns[..., None, :]
            weights = down[..., None] * across[..., None, :] * shares[:, None, None]
            parts.append(_matrix(index, weights, grid[0] * grid[1]))
        self._matrix = scipy.sparse.vstack(parts, format="csr")

    def __call__(self, intensity: Array) -> Array:
        return np.asarray(self._matrix @ intensity.ravel(), np.float32)


def move(intensity: Array, rotation: float, shift: Array) -> Array:
    """Turn a grid's light about its middle, then shift it by (x, y) samples."""
    cos, sin = np.cos(rotation), np.sin(rotation)
    back = np.array([[cos, -sin], [sin, cos]])  # On (y, x).
    middle = (np.array(intensity.shape) - 1) / 2
    moved = scipy.ndimage.affine_transform(intensity, back, middle - back @ (middle + shift[::-1]), order=3)
    return np.asarray(np.maximum(moved, 0))


def _taps(positions: Array, samples: int) -> tuple[Array, Array]:
    """The four samples round each position, which is measured from the grid's middle, and their weights."""
    first, weights = cubic_taps(positions + (samples - 1) / 2)
    inside = np.abs(positions) <= samples / 2
    return np.clip(first[..., None] + np.arange(4), 0, samples - 1), weights * inside[..., None]


def _matrix(index: Array, weights: Array, columns: int) -> Any:
    """A sparse matrix with a row for each entry of the first axis."""
    rows = np.repeat(np.arange(len(index)), index[:1].size)
    entries = weights.ravel().astype(np.float32), (rows, index.ravel())
    return scipy.sparse.csr_array(entries, shape=(len(index), columns))
