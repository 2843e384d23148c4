"""Polar coordinates about a centre that may move, in which an oval ring is round. Lengths are in pixels."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import helper


class Ellipse(NamedTuple):
    """The beam is a round one, stretched by exp |stretch| along the angle arg(stretch)/2, with its area kept."""

    center: complex
    stretch: complex = 0j

    def to_round(self, offset: Any) -> Any:
        """From x + iy, measured from the centre, to the same in the round beam.

        >>> round(Ellipse(0j, math.log(2)).to_round(2 + 1j).imag, 9)
        2.0
        """
        size = abs(self.stretch)
        return math.cosh(size) * offset - self.stretch * (math.sinh(size) / size if size else 0) * offset.conjugate()

    def to_frame(self, point: Any) -> Any:
        """From a point of the round beam to x + iy in the frame."""
        return self.center + Ellipse(0j, -self.stretch).to_round(point)

    @functools.lru_cache(4)  # noqa: B019 (Several kernels ask in turn, and an oval is only two numbers.)
    def terms(self) -> Array:
        """For kernels: x and y of the centre; a, b and c, which take an offset to (ax + by, bx + cy); and for the
        oval of radius 1, its half width and half height, the inverse square of that, and its slant in x for each y.
        """
        size = abs(self.stretch)
        even, odd = math.cosh(size), self.stretch * (math.sinh(size) / size if size else 0)
        a, b, c = even - odd.real, -odd.imag, even + odd.real
        width, height = math.hypot(b, c), math.hypot(a, b)
        return np.array(
            [self.center.real, self.center.imag, a, b, c, width, height, height**-2, -b * (a + c) / height**2]
        )


@helper
def rows_of(oval: Array, radius: float, height: int) -> tuple[int, int]:
    """The first row within a radius, and one past the last, in a frame of this `height`. `oval` is `Ellipse.terms`."""
    reach = radius * oval[6]
    top = min(max(math.ceil(oval[1] - reach), 0), height)
    return top, min(max(math.floor(oval[1] + reach) + 1, top), height)


@helper
def radius_at(oval: Array, x: float, y: float) -> float:
    """A pixel's radius in the round beam."""
    dx, dy = x - oval[0], y - oval[1]
    return math.sqrt((oval[2] * dx + oval[3] * dy) ** 2 + (oval[3] * dx + oval[4] * dy) ** 2)


@helper
def _chord(oval: Array, dy: float, radius: float) -> tuple[float, float]:
    """The x at both ends of a circle of the round beam, on the row `dy` from its centre."""
    middle, half = oval[0] + oval[8] * dy, math.sqrt(max((radius * oval[6]) ** 2 - dy**2, 0.0)) * oval[7]
    return middle - half, middle + half


@helper
def chords(oval: Array, top: float, bottom: float, inner: float, outer: float, width: int) -> tuple[int, int, int, int]:
    """The columns that hold an annulus between two rows: from the first to the second, and the third to the fourth.

    Each stretch leaves out its end, and lies within a frame of this `width`. `oval` is `Ellipse.terms`.
    """
    above, below = top - oval[1], bottom - oval[1]
    # The row, from the centre, on which the outer edge lies furthest to the left.
    tip = outer * (oval[3] * (oval[2] + oval[4]) / oval[5])
    first, last = (
        _chord(oval, min(max(tip, above), below), outer)[0],
        _chord(oval, min(max(-tip, above), below), outer)[1],
    )
    (a, b), (c, d) = _chord(oval, above, max(inner, 0.0)), _chord(oval, below, max(inner, 0.0))
    start, stop = min(max(math.ceil(first), 0), width), min(max(math.ceil(last), 0), width)
    gap = min(max(math.ceil(max(a, c)), start), stop)
    return start, gap, min(max(math.ceil(min(b, d)), gap), stop), stop


@helper
def edge_gap(shape: tuple[int, ...], oval: Array, radius: float) -> float:
    """In pixels, from the oval of this radius to the nearest edge of a frame. It is negative if that cuts it."""
    across, down = radius * oval[5], radius * oval[6]
    return float(min(min(oval[0], shape[1] - 1 - oval[0]) - across, min(oval[1], shape[0] - 1 - oval[1]) - down) + 0.5)
