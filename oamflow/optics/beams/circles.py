"""An intensity held as a Fourier series in φ on each of many concentric circles, and its values at any points.

An inverse FFT turns the series into a polar table [radius, azimuth], which cubic B-splines then interpolate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from oamflow.core.stream import Array
from oamflow.numerics.interpolation import spline_weights
from oamflow.numerics.kernel import kernel

f32 = np.float32
_PAD_ROWS = 8  # Extra rows at each end of the polar table, over which the spline's prefilter settles.


@dataclass(frozen=True)
class Circles:
    """Concentric circles round the beam's centre. Circle j has the radius (j + ½) · step, for first ≤ j < stop."""

    first: int
    stop: int
    step: float

    @classmethod
    def between(cls, inner: float, outer: float, step: float) -> "Circles":
        """The circles, `step` apart, that cover the radii from `inner` to `outer`."""
        return cls(max(0, math.floor(inner / step)), math.ceil(outer / step), step)

    def __len__(self) -> int:
        return max(0, self.stop - self.first)

    def __and__(self, other: "Circles") -> "Circles":
        """The circles that two sets with the same step have in common."""
        return Circles(max(self.first, other.first), min(self.stop, other.stop), self.step)

    def within(self, whole: "Circles") -> slice:
        """The slice that selects these circles from an axis that runs over the larger set `whole`."""
        return slice(self.first - whole.first, self.stop - whole.first)

    @property
    def radii(self) -> Array:
        """The radius of each circle, as [circle]."""
        return (np.arange(self.first, self.stop) + 0.5) * self.step

    @property
    def outer(self) -> float:
        """The outer edge of the area that the circles cover, half a step beyond the last."""
        return self.stop * self.step


class PointsOnCircles(NamedTuple):
    """Those points of a grid that lie in the area that some `Circles` cover. Each field is [point]."""

    indices: Array  # Flat indices into the grid.
    rows: Array  # The radius, as a fractional row of the polar table.
    turns: Array  # The azimuth, in turns from -π.


def locate(circles: Circles, x: Array, y: Array) -> PointsOnCircles:
    """Find which points (x, y), measured from the beam's centre, lie on `circles`. `x` and `y` broadcast together."""
    squared = (x**2 + y**2).ravel()
    index = np.flatnonzero((squared >= (circles.first * circles.step) ** 2) & (squared < circles.outer**2))
    rows = np.sqrt(squared[index]) / circles.step - (0.5 + circles.first - _PAD_ROWS)
    turns = np.arctan2(y, x).ravel()[index] / (2 * np.pi) + 0.5
    return PointsOnCircles(index.astype(np.uint32), rows.astype(f32), turns.astype(f32))


def table_length(minimum: int) -> int:
    """The number of azimuths for a polar table: at least `minimum` and 1024, and quick to transform.

    Multiples of 256 are avoided, since rows of such a length would compete for the same cache lines.
    """
    columns = int(scipy.fft.next_fast_len(max(1024, minimum), real=True))
    return columns if columns % 256 else table_length(columns + 1)


def evaluate(circles: Circles, series: Array, points: PointsOnCircles, out: Array) -> None:
    """Evaluate the intensity `series` [harmonic from 0, circle] at `points`, into their elements of the flat `out`."""
    harmonics = np.arange(len(series))
    columns = table_length(6 * len(series))
    half_turn = (1 - 2 * (harmonics % 2)).astype(f32)  # The table starts at the azimuth -π.
    rows = np.zeros((len(circles) + 2 * _PAD_ROWS, len(series)), np.complex64)
    rows[_PAD_ROWS:-_PAD_ROWS] = series.T * (half_turn / np.sinc(harmonics / columns) ** 4).astype(f32)
    if not circles.first:  # A negative radius is half a turn away.
        rows[:_PAD_ROWS] = rows[2 * _PAD_ROWS - 1 : _PAD_ROWS - 1 : -1] * half_turn
    scipy.ndimage.spline_filter1d(rows.view(f32), axis=0, output=rows.view(f32))
    _interpolate(scipy.fft.irfft(rows, columns, norm="forward"), *points, out)


@kernel
def _interpolate(table: Array, index: Array, rows: Array, turns: Array, out: Array) -> None:
    columns, one = np.uint64(table.shape[1]), np.uint64(1)
    for i in range(len(index)):
        position = np.float64(turns[i]) * columns
        row, second = np.uint64(rows[i]), np.uint64(position)
        down, (a, b, c, d) = spline_weights(f32(rows[i] - f32(row))), spline_weights(f32(position - second))
        second = second if second < columns else second - columns
        first = second - one if second else columns - one
        third = second + one if second + one < columns else np.uint64(0)
        fourth = third + one if third + one < columns else np.uint64(0)
        total = f32(0)
        for k in range(4):
            j = row + np.uint64(k) - one
            total += down[k] * (a * table[j, first] + b * table[j, second] + c * table[j, third] + d * table[j, fourth])
        out[index[i]] = max(total, f32(0))
