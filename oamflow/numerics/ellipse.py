"""Polar coordinates about an elliptical beam. Lengths are in pixels.

The *round beam* is the beam with its stretch undone, so that its rings are circles. Radii and azimuths are measured
there. The kernels' helpers below take an ellipse as the array of `Ellipse.coefficients`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import helper

# Indices into `Ellipse.coefficients`.
CX, CY = 0, 1  # The centre.
XX, XY, YY = 2, 3, 4  # An offset (x, y) from the centre is (XX·x + XY·y, XY·x + YY·y) in the round beam.
HALF_WIDTH, HALF_HEIGHT = 5, 6  # Of the ellipse of radius 1.
_CHORD_SCALE = 7  # 1 / HALF_HEIGHT².
_SLANT = 8  # How far the middle of a horizontal chord moves in x for each step in y.


class Ellipse(NamedTuple):
    """A beam's centre, as x + iy, and its ellipticity.

    The beam is a round one, stretched by the factor exp |stretch| along the angle arg(stretch)/2 and squeezed by the
    same factor across it, so that its area is kept.
    """

    center: complex
    stretch: complex = 0j

    def to_round(self, offset: Any) -> Any:
        """Convert offsets x + iy from the centre, in the frame, to points of the round beam.

        >>> round(Ellipse(0j, math.log(2)).to_round(2 + 1j).imag, 9)
        2.0
        """
        size = abs(self.stretch)
        return math.cosh(size) * offset - self.stretch * (math.sinh(size) / size if size else 0) * offset.conjugate()

    def to_frame(self, point: Any) -> Any:
        """Convert points x + iy of the round beam to positions x + iy in the frame."""
        return self.center + Ellipse(0j, -self.stretch).to_round(point)

    @functools.lru_cache(4)  # noqa: B019 (Several kernels ask in turn, and an ellipse is only two numbers.)
    def coefficients(self) -> Array:
        """The ellipse as nine numbers for kernels, indexed by `CX`, `CY` and the other constants of this module."""
        size = abs(self.stretch)
        even, odd = math.cosh(size), self.stretch * (math.sinh(size) / size if size else 0)
        a, b, c = even - odd.real, -odd.imag, even + odd.real
        width, height = math.hypot(b, c), math.hypot(a, b)
        return np.array(
            [self.center.real, self.center.imag, a, b, c, width, height, height**-2, -b * (a + c) / height**2]
        )


@helper
def row_range(ellipse: Array, radius: float, height: int) -> tuple[int, int]:
    """The first row that lies within `radius`, and one past the last, in a frame of this `height`."""
    reach = radius * ellipse[HALF_HEIGHT]
    top = min(max(math.ceil(ellipse[CY] - reach), 0), height)
    return top, min(max(math.floor(ellipse[CY] + reach) + 1, top), height)


@helper
def radius_at(ellipse: Array, x: float, y: float) -> float:
    """The radius of the pixel (x, y), in the round beam."""
    dx, dy = x - ellipse[CX], y - ellipse[CY]
    return math.sqrt((ellipse[XX] * dx + ellipse[XY] * dy) ** 2 + (ellipse[XY] * dx + ellipse[YY] * dy) ** 2)


@helper
def _chord(ellipse: Array, dy: float, radius: float) -> tuple[float, float]:
    """The two x at which the ellipse of this `radius` crosses the row that is `dy` below its centre."""
    middle = ellipse[CX] + ellipse[_SLANT] * dy
    half = math.sqrt(max((radius * ellipse[HALF_HEIGHT]) ** 2 - dy**2, 0.0)) * ellipse[_CHORD_SCALE]
    return middle - half, middle + half


@helper
def column_ranges(
    ellipse: Array, top: float, bottom: float, inner: float, outer: float, width: int
) -> tuple[int, int, int, int]:
    """The columns that an annulus touches in the rows `top` to `bottom`, as (start, gap_start, gap_stop, stop).

    The two ranges start:gap_start and gap_stop:stop lie on either side of the annulus's hole. Both are clipped to a
    frame of this `width`.
    """
    above, below = top - ellipse[CY], bottom - ellipse[CY]
    # The row, from the centre, on which the outer edge lies furthest to the left.
    tip = outer * (ellipse[XY] * (ellipse[XX] + ellipse[YY]) / ellipse[HALF_WIDTH])
    first, last = (
        _chord(ellipse, min(max(tip, above), below), outer)[0],
        _chord(ellipse, min(max(-tip, above), below), outer)[1],
    )
    (a, b), (c, d) = _chord(ellipse, above, max(inner, 0.0)), _chord(ellipse, below, max(inner, 0.0))
    start, stop = min(max(math.ceil(first), 0), width), min(max(math.ceil(last), 0), width)
    gap = min(max(math.ceil(max(a, c)), start), stop)
    return start, gap, min(max(math.ceil(min(b, d)), gap), stop), stop


@helper
def edge_clearance(shape: tuple[int, ...], ellipse: Array, radius: float) -> float:
    """The distance from the ellipse of this `radius` to the frame's nearest edge; negative if the edge cuts it."""
    across, down = radius * ellipse[HALF_WIDTH], radius * ellipse[HALF_HEIGHT]
    return float(
        min(min(ellipse[CX], shape[1] - 1 - ellipse[CX]) - across, min(ellipse[CY], shape[0] - 1 - ellipse[CY]) - down)
        + 0.5
    )
