"""Pixels in polar coordinates."""

import numpy as np

from oamflow.core.stream import Array


def from_middle(count: int) -> Array:
    """Each sample's place on an axis, measured from its middle."""
    return np.arange(count) - (count - 1) / 2


def pixels_between(x: Array, y: Array, inner: float, outer: float) -> tuple[Array, Array, Array]:
    """The flat index, radius and azimuth of each pixel in an annulus, for columns at `x` and rows at `y`."""
    squared = x**2 + y[:, None] ** 2
    pixels = np.flatnonzero((squared >= inner**2) & (squared < outer**2))
    return pixels, np.sqrt(squared.ravel()[pixels]), np.arctan2(y[pixels // len(x)], x[pixels % len(x)])


def edge_distance(shape: tuple[int, ...], center: tuple[float, float]) -> float:
    """From [x, y] to the nearest edge of a frame, in pixels."""
    (rows, columns), (x, y) = shape, center
    return min(x, y, columns - 1 - x, rows - 1 - y) + 0.5
