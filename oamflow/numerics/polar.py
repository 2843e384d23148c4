"""Coordinates on an image: centred axes, the distance to the edge, and a vectorised azimuth."""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.kernel import helper


def centered_axis(count: int) -> Array:
    """The positions of `count` samples one unit apart, measured from their middle."""
    return np.arange(count) - (count - 1) / 2


def edge_distance(shape: tuple[int, ...], center: tuple[float, float]) -> float:
    """The distance in pixels from the point `center`, as (x, y), to the nearest edge of a frame [y, x]."""
    (rows, columns), (x, y) = shape, center
    return min(x, y, columns - 1 - x, rows - 1 - y) + 0.5


@helper
def azimuth_in_turns(u: Any, v: Any) -> Any:
    """atan2(v, u)/2π, from 0 to 1, for `simd` vectors of points (u, v) on the unit circle.

    Returns the nearest quarter turn and the remainder separately, since float32 would round their sum too coarsely. The
    polynomial is a fit to the arcsine.
    """
    x, y = simd.absolute(u), simd.absolute(v)
    sine = simd.minimum(x, y)
    s = sine * sine
    series = ((0.018452032 * s - 0.0126212725) * s + 0.0120977263) * s + 0.00546258451
    rest = sine * (((series * s + 0.0121215222) * s + 0.0265168116) * s + 0.159155069)
    rest = simd.where_less(u * v, 0, 0 - rest, rest)
    rest = simd.where_less(x, y, 0 - rest, rest)
    horizontal = simd.where_less(u, 0, 0.5, simd.where_less(rest, 0, 1, 0))
    return simd.where_less(x, y, simd.where_less(v, 0, 0.75, 0.25), horizontal), rest
