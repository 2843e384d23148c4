"""Pixels in polar coordinates."""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.kernel import helper


def from_middle(count: int) -> Array:
    """Each sample's place on an axis, measured from its middle."""
    return np.arange(count) - (count - 1) / 2


def edge_distance(shape: tuple[int, ...], center: tuple[float, float]) -> float:
    """From [x, y] to the nearest edge of a frame, in pixels."""
    (rows, columns), (x, y) = shape, center
    return min(x, y, columns - 1 - x, rows - 1 - y) + 0.5


@helper
def turns_of_unit(u: Any, v: Any) -> Any:
    """atan2(v, u)/2π, from 0 to 1, for vectors of points on the unit circle. The polynomial is a fit to the arcsine.

    It is given as the nearest quarter and the rest, since float32 would round their sum too coarsely.
    """
    x, y = simd.absolute(u), simd.absolute(v)
    sine = simd.minimum(x, y)
    s = sine * sine
    series = ((0.018452032 * s - 0.0126212725) * s + 0.0120977263) * s + 0.00546258451
    share = sine * (((series * s + 0.0121215222) * s + 0.0265168116) * s + 0.159155069)
    share = simd.where_less(u * v, 0, 0 - share, share)
    share = simd.where_less(x, y, 0 - share, share)
    level = simd.where_less(u, 0, 0.5, simd.where_less(share, 0, 1, 0))
    return simd.where_less(x, y, simd.where_less(v, 0, 0.75, 0.25), level), share
