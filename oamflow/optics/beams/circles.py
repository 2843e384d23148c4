"""An intensity that is known as a Fourier series on circles round the beam's centre, read at any points."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from oamflow.core.stream import Array
from oamflow.numerics.kernel import inline, kernel

f32 = np.float32
_PAD = 8  # Rows on either side of a table, over which the spline's filter settles.


@dataclass(frozen=True)
class Circles:
    """Circle j has the radius (j + ½) · step, for j from `first` up to `stop`."""

    first: int
    stop: int
    step: float

    @classmethod
    def between(cls, inner: float, outer: float, step: float) -> "Circles":
        return cls(max(0, math.floor(inner / step)), math.ceil(outer / step), step)

    def __len__(self) -> int:
        return max(0, self.stop - self.first)

    def __and__(self, other: "Circles") -> "Circles":
        return Circles(max(self.first, other.first), min(self.stop, other.stop), self.step)

    def within(self, whole: "Circles") -> slice:
        """Where these lie among more circles."""
        return slice(self.first - whole.first, self.stop - whole.first)

    @property
    def radii(self) -> Array:
        return (np.arange(self.first, self.stop) + 0.5) * self.step

    @property
    def outer(self) -> float:
        return self.stop * self.step


class Places(NamedTuple):
    """The points that lie on some circles: which they are, their rows, and their azimuths in turns."""

    which: Array
    rows: Array
    turns: Array


def locate(circles: Circles, x: Array, y: Array) -> Places:
    """Find points that are measured from the beam's centre. `x` and `y` broadcast together."""
    squared = (x**2 + y**2).ravel()
    index = np.flatnonzero((squared >= (circles.first * circles.step) ** 2) & (squared < circles.outer**2))
    rows = np.sqrt(squared[index]) / circles.step - (0.5 + circles.first - _PAD)
    turns = np.arctan2(y, x).ravel()[index] / (2 * np.pi) + 0.5
    return Places(index.astype(np.uint32), rows.astype(f32), turns.astype(f32))


def table_columns(least: int) -> int:
    """A length that transforms quickly. Rows a multiple of 256 long would fight for the same cache lines."""
    columns = int(scipy.fft.next_fast_len(max(1024, least), real=True))
    return columns if columns % 256 else table_columns(columns + 1)


def evaluate(circles: Circles, series: Array, places: Places, out: Array) -> None:
    """Write into the flat array `out`, by cubic B-splines. `series` is [harmonic from 0, circle]."""
    harmonics = np.arange(len(series))
    columns = table_columns(6 * len(series))
    half_turn = (1 - 2 * (harmonics % 2)).astype(f32)  # The table starts at the azimuth -π.
    rows = np.zeros((len(circles) + 2 * _PAD, len(series)), np.complex64)
    rows[_PAD:-_PAD] = series.T * (half_turn / np.sinc(harmonics / columns) ** 4).astype(f32)
    if not circles.first:  # A negative radius is half a turn away.
        rows[:_PAD] = rows[2 * _PAD - 1 : _PAD - 1 : -1] * half_turn
    scipy.ndimage.spline_filter1d(rows.view(f32), axis=0, output=rows.view(f32))
    _interpolate(scipy.fft.irfft(rows, columns, norm="forward"), *places, out)


@inline
def _weights(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    s, sixth, half, peak = f32(1) - t, f32(1 / 6), f32(0.5), f32(2 / 3)
    return sixth * s * s * s, peak + t * t * (half * t - f32(1)), peak + s * s * (half * s - f32(1)), sixth * t * t * t


@kernel
def _interpolate(table: Array, index: Array, rows: Array, turns: Array, out: Array) -> None:
    columns, one = np.uint64(table.shape[1]), np.uint64(1)
    for i in range(len(index)):
        position = np.float64(turns[i]) * columns
        row, second = np.uint64(rows[i]), np.uint64(position)
        down, (a, b, c, d) = _weights(f32(rows[i] - f32(row))), _weights(f32(position - second))
        second = second if second < columns else second - columns
        first = second - one if second else columns - one
        third = second + one if second + one < columns else np.uint64(0)
        fourth = third + one if third + one < columns else np.uint64(0)
        total = f32(0)
        for k in range(4):
            j = row + np.uint64(k) - one
            total += down[k] * (a * table[j, first] + b * table[j, second] + c * table[j, third] + d * table[j, fourth])
        out[index[i]] = max(total, f32(0))
