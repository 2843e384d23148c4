"""Polar coordinates about a centre that may move, in which an oval ring is round. Lengths are in pixels."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.kernel import inline


class Oval(NamedTuple):
    """The beam is a round one, stretched by exp |stretch| along the angle arg(stretch)/2, with its area kept."""

    center: complex
    stretch: complex = 0j

    def to_round(self, offset: Any) -> Any:
        """From x + iy, measured from the centre, to the same in the round beam.

        >>> round(Oval(0j, math.log(2)).to_round(2 + 1j).imag, 9)
        2.0
        """
        size, angle = cmath.polar(self.stretch)
        return math.cosh(size) * offset - cmath.rect(math.sinh(size), angle) * offset.conjugate()

    def to_frame(self, point: Any) -> Any:
        """From a point of the round beam to x + iy in the frame."""
        return self.center + Oval(0j, -self.stretch).to_round(point)

    def walk(self, shape: tuple[int, ...], inner: float, outer: float) -> tuple[Array, Array]:
        """What a kernel needs to visit an annulus: rows of y, first x and last x + 1; and the terms of `place`."""
        across, down = self.to_round(1 + 0j), self.to_round(1j)
        y = np.arange(shape[0])
        dy, scale = y - self.center.imag, abs(across) ** 2
        middle = self.center.real - (across * down.conjugate()).real * dy / scale
        halves = [np.sqrt(np.maximum(scale * radius**2 - dy**2, 0)) / scale for radius in (outer, inner)]
        edges = [middle - halves[0], middle - halves[1], middle + halves[1], middle + halves[0]]
        a, b, c, d = np.clip(np.ceil(edges), 0, shape[1]).astype(np.int64)
        spans = np.concatenate([np.stack([y, a, b], axis=1), np.stack([y, c, d], axis=1)])
        terms = [self.center.real, self.center.imag, across.real, across.imag, down.imag, shape[1], shape[0]]
        return spans[spans[:, 1] < spans[:, 2]], np.array(terms, np.float32)


@inline
def place(terms: Array, x: int, y: int) -> Any:
    """A pixel's place in the round beam, and how much of the pixel opposite it is inside the frame."""
    dx, dy = np.float32(x) - terms[0], np.float32(y) - terms[1]
    one, left, top = np.float32(1), terms[0] - dx, terms[1] - dy
    paired = max(np.float32(0), min(one, left + one, top + one, terms[5] - left, terms[6] - top))
    return terms[2] * dx + terms[3] * dy, terms[3] * dx + terms[4] * dy, paired
