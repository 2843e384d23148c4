"""Pixels in polar coordinates."""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.kernel import inline

f32 = np.float32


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


@inline
def turns(u: Any, v: Any) -> Any:
    """atan2(v, u)/2π, from 0 to 1, by Abramowitz and Stegun 4.4.49. Unlike the library's, it vectorises."""
    t = min(abs(u), abs(v)) / max(abs(u), abs(v), f32(1e-20))
    s, series = t * t, f32(0.0028662257)
    series = ((series * s - f32(0.0161657367)) * s + f32(0.0429096138)) * s - f32(0.0752896400)
    series = (((series * s + f32(0.1065626393)) * s - f32(0.1420889944)) * s + f32(0.1999355085)) * s
    share = t * ((series - f32(0.3333314528)) * s + f32(1)) * f32(0.5 / np.pi)
    share = f32(0.25) - share if abs(v) > abs(u) else share
    share = f32(0.5) - share if u < 0 else share
    return f32(1) - share if v < 0 else share
