"""Free-space propagation by the angular spectrum, for a field held as a Fourier series in φ on concentric circles.

Free space mixes radii but not harmonics. So for each harmonic m, propagation is one small banded matrix: the m-th
Fourier coefficient, round the circle, of the point response G(|x - x'|). There is no paraxial approximation. Lengths
are in metres, and spatial frequencies in radians per metre.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline
from scipy.special import erfc, j0, roots_legendre

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.optics.beams.circles import Circles

_FADE = 0.1  # The fraction of the band over which the spectrum is tapered to zero, which keeps G short.
BAND_EDGE = 1 + 3.2 * _FADE  # The frequency at which the taper has reached zero, as a multiple of the band.
_TILE_CIRCLES = 48  # Circles that share one block of the banded matrices.


@dataclass(frozen=True)
class FreeSpacePath:
    """A `distance` of free space from the circles `start` to the circles `end`.

    It carries spatial frequencies up to `band`, and azimuthal harmonics up to `highest`.
    """

    start: Circles
    end: Circles
    distance: float
    wavelength: float
    band: float
    highest: int

    @property
    def reach(self) -> float:
        """The lateral distance beyond which the point response G is negligible."""
        return lateral_shift(self.distance, self.wavelength, BAND_EDGE * self.band) + 5 / (_FADE * self.band)

    def tiles(self) -> list[tuple[Circles, Circles, int]]:
        """The blocks of the banded matrices, each as (start circles, end circles, number of harmonics)."""
        step, tiles = self.end.step, []
        for first in range(self.end.first, self.end.stop, _TILE_CIRCLES):
            end = Circles(first, first + _TILE_CIRCLES, step) & self.end
            start = Circles.between(first * step - self.reach, end.outer + self.reach, self.start.step) & self.start
            harmonics = math.ceil(BAND_EDGE * self.band * min(start.outer, end.outer)) + 16
            tiles += [(start, end, min(self.highest + 1, harmonics))] if start else []
        return tiles


def lateral_shift(distance: float, wavelength: float, frequency: float) -> float:
    """How far a plane wave of this transverse `frequency` moves sideways while it travels `distance`."""
    return distance * math.tan(math.asin(frequency * wavelength / (2 * math.pi)))


class Propagator:
    """Propagates fields from either end of a `FreeSpacePath` to the other."""

    def __init__(self, path: FreeSpacePath) -> None:
        self._path = path
        spacing = 0.03 / (BAND_EDGE * path.band)
        distances = spacing * np.arange(math.ceil(path.reach / spacing))
        response = CubicSpline(distances[::10], _point_response(path, distances[::10]))(distances).astype(np.complex64)
        self._tiles = [(*tile[:2], _matrices(path, *tile, response, spacing)) for tile in path.tiles()]

    def forward(self, series: Array, lowest: int, start: Circles, end: Circles) -> Array:
        """Propagate `series` [harmonic from `lowest`, field, circle] from the circles `start` to the circles `end`."""
        out = np.zeros((*series.shape[:2], len(end)), np.complex64)
        zero = max(0, -lowest)
        halves = [(lowest + zero, slice(zero, None)), *[(1, slice(zero - 1, None, -1))] * (zero > 0)]
        for tile_start, tile_end, matrices in self._tiles:
            if (near := tile_start & start) and (far := tile_end & end):
                for first, half in halves:  # Harmonics m and -m have the same matrix.
                    block = matrices[first:, near.within(tile_start), far.within(tile_end)][: len(series[half])]
                    source, target = series[half][: len(block)], out[half][: len(block)]
                    np.matmul(source[..., near.within(start)], block, out=target[..., far.within(end)])
        return out

    def back(self, fields: Array, charges: Array) -> Array:
        """Propagate `fields` [field, circle] from the path's end to its start. Field i has the charge `charges[i]`."""
        path = self._path
        out = np.zeros((len(fields), len(path.start)), np.complex64)
        for start, end, matrices in self._tiles:
            weighted = (fields[:, end.within(path.end)].conj() * end.radii * end.step).astype(np.complex64)
            for i in np.flatnonzero(charges < len(matrices)):
                out[i, start.within(path.start)] += matrices[charges[i]] @ weighted[i]
        return np.asarray(out.conj() / (path.start.radii * path.start.step), np.complex64)


def _point_response(path: FreeSpacePath, distances: Array) -> Array:
    """The field G at these lateral `distances` from a point source: the Hankel transform of exp(iz(k_z - k))."""
    k, edge = 2 * math.pi / path.wavelength, BAND_EDGE * path.band
    nodes, weights = roots_legendre(math.ceil(0.6 * edge * path.reach) + 16)
    kappa = edge * (nodes + 1) / 2
    window = erfc((kappa / path.band - 1) / _FADE - 1) / 2
    transfer = window * np.exp(-1j * path.distance * kappa**2 / (k + np.sqrt(k**2 - kappa**2)))
    return np.asarray(j0(np.outer(distances, kappa)) @ (transfer * kappa * weights) * edge / (4 * np.pi))


def _matrices(
    path: FreeSpacePath, start: Circles, end: Circles, harmonics: int, response: Array, spacing: float
) -> Array:
    """One block of the matrices: ∮ G(|x - x'|) cos mθ dθ · r' dr', as [m, start radius r', end radius r]."""
    count = scipy.fft.next_fast_len(math.ceil((BAND_EDGE * path.band * end.outer + harmonics) / 2) + 16, real=True)
    sines = np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2
    matrices = np.empty((harmonics, len(start), len(end)), np.complex64)
    for i, radius in enumerate(start.radii):
        around = _response_on_circles(response, radius / spacing, end.radii / spacing, sines).view(np.float32)
        series = scipy.fft.dct(around, axis=0, overwrite_x=True)[:harmonics].view(np.complex64)
        np.multiply(series, np.float32(np.pi / count * radius * start.step), out=matrices[:, i])
    return matrices


@kernel
def _response_on_circles(response: Array, radius: float, others: Array, sines: Array) -> Array:
    """G from one point at `radius` to points on half of each circle of `others`, as [angle, circle].

    Lengths are in steps of the table `response`, and `sines` is sin²(θ/2) for each angle θ.
    """
    out = np.zeros((len(sines), len(others)), np.complex64)
    for n in range(len(sines)):
        for j in range(len(others)):
            distance = math.sqrt((others[j] - radius) ** 2 + 4 * radius * others[j] * sines[n])
            if distance < len(response) - 1:
                below = int(distance)
                out[n, j] = response[below] + np.float32(distance - below) * (response[below + 1] - response[below])
    return out
