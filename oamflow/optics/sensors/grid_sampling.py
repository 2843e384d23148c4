"""The mean intensity on pixels or detectors, for light that is sampled on a grid.

The grid is centred on the optical axis. Between its samples the light is their band-limited interpolant, and beyond
them it is dark. `grid` is its shape, and `spacing` the distance between its samples in metres.
"""

import math

import numpy as np
import scipy.ndimage
import scipy.sparse

from oamflow.core.stream import Array
from oamflow.numerics.interpolation import SINC_REACH, spline_taps, windowed_sinc
from oamflow.numerics.polar import centered_axis
from oamflow.numerics.separable_filter import Taps, apply_taps
from oamflow.optics.sensors.detector_ring import DetectorRing
from oamflow.optics.sensors.quadrature import gauss_legendre


class GridToPixels:
    """Averages an intensity on a grid over each pixel of a camera of this `shape` and `pitch`."""

    def __init__(self, grid: tuple[int, ...], spacing: float, shape: tuple[int, ...], pitch: float) -> None:
        side = pitch / spacing
        self._taps = [
            _box_mean_taps(centered_axis(pixels) * side, side, samples)
            for samples, pixels in zip(grid, shape, strict=True)
        ]

    @staticmethod
    def memory(spacing: float, shape: tuple[int, ...], pitch: float) -> float:
        """An estimate of the peak memory needed to build a `GridToPixels`, in bytes."""
        return 64 * max(shape) * (2 * SINC_REACH + pitch / spacing)

    def __call__(self, intensity: Array) -> Array:
        """Convert one intensity [y, x] on the grid to float32 [y, x] on the pixels."""
        return apply_taps(intensity, *self._taps)


class GridToRing:
    """Averages an intensity on a grid over each detector of a ring.

    It interpolates by a cubic B-spline, after a prefilter that undoes the spline's roll-off.
    """

    def __init__(self, grid: tuple[int, ...], spacing: float, ring: DetectorRing) -> None:
        points, shares = ring.points((ring.outer - ring.inner) / spacing, np.pi * ring.outer * ring.span / spacing)
        parts = []
        for angles in np.array_split(ring.angles, max(1, ring.count * len(points) // 2**16)):
            positions = np.outer(np.exp(1j * angles), points) / spacing
            (rows, down), (columns, across) = (
                _spline_on_axis(positions.imag, grid[0]),
                _spline_on_axis(positions.real, grid[1]),
            )
            index = rows[..., None] * grid[1] + columns[..., None, :]
            weights = down[..., None] * across[..., None, :] * shares[:, None, None]
            entries = weights.ravel().astype(np.float32), (np.arange(len(angles)).repeat(index[:1].size), index.ravel())
            parts.append(scipy.sparse.csr_array(entries, shape=(len(angles), grid[0] * grid[1])))
        self._matrix = scipy.sparse.vstack(parts, format="csr")
        self._prefilters = [_spline_prefilter(samples) for samples in grid]

    def __call__(self, intensity: Array) -> Array:
        """Convert one intensity [y, x] on the grid to float32 [detector]."""
        return np.asarray(self._matrix @ apply_taps(intensity, *self._prefilters).ravel(), np.float32)


def rotate_and_shift(intensity: Array, rotation: float, shift: Array) -> Array:
    """Rotate an intensity [y, x] about its middle by `rotation` radians, then shift it by (x, y) samples."""
    if rotation:
        intensity = scipy.ndimage.rotate(intensity, -math.degrees(rotation), reshape=False, order=5)
    taps = [
        _box_mean_taps(centered_axis(size) - by, 0, size) for size, by in zip(intensity.shape, shift[::-1], strict=True)
    ]
    return np.asarray(np.maximum(apply_taps(intensity, *taps), 0))


def _box_mean_taps(centers: Array, side: float, samples: int) -> Taps:
    """The filter that averages over `side` samples round each of `centers`, measured from the grid's middle."""
    first = np.floor(centers + (samples - 1 - side) / 2).astype(np.int64) - SINC_REACH + 1
    neighbours = first[:, None] + np.arange(2 * SINC_REACH + math.ceil(side)) - (samples - 1) / 2
    weights = np.zeros(neighbours.shape)
    for node, share in zip(*gauss_legendre(2 * np.pi * side, max_nodes=256), strict=True):
        positions = centers[:, None] + node * side
        taps = windowed_sinc(positions - neighbours)
        weights += share * (np.abs(positions) <= samples / 2) * taps / taps.sum(axis=1, keepdims=True)
    return Taps(first, weights)


def _spline_on_axis(positions: Array, samples: int) -> tuple[Array, Array]:
    """The four samples round each position, which is measured from the grid's middle, and their weights."""
    first, weights = spline_taps(positions + (samples - 1) / 2)
    inside = np.abs(positions) <= samples / 2
    return np.clip(first[..., None] + np.arange(4), 0, samples - 1), weights * inside[..., None]


def _spline_prefilter(samples: int) -> Taps:
    """The 15-tap filter whose response is closest to 1/sinc⁴ up to 0.4 cycles per sample."""
    frequencies, lags = np.linspace(0, 0.4, 64), np.arange(-7, 8)
    waves = np.cos(2 * np.pi * np.outer(frequencies, lags))
    weights = np.linalg.lstsq(waves * np.sinc(frequencies)[:, None] ** 4, np.ones(len(frequencies)))[0]
    return Taps(np.arange(samples) + lags[0], np.tile(weights / weights.sum(), (samples, 1)))
