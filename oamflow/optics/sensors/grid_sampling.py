"""Sensors on light that is an intensity sampled on a grid.

The grid is centred on the optical axis. Between its samples the light is their band-limited
interpolant, and beyond them it is dark.
"""

import math

import numpy as np
import scipy.ndimage
import scipy.sparse

from oamflow.core.stream import Array
from oamflow.numerics.interpolation import SINC_REACH, spline_taps, windowed_sinc
from oamflow.numerics.polar import from_middle
from oamflow.numerics.separable_filter import Taps, apply_taps
from oamflow.optics.sensors.detector_ring import DetectorRing
from oamflow.optics.sensors.quadrature import gauss


class GridToPixels:
    """The mean intensity on each pixel of a camera."""

    def __init__(self, grid: tuple[int, ...], spacing: float, shape: tuple[int, ...], pitch: float) -> None:
        side = pitch / spacing
        self._taps = [
            _mean(from_middle(pixels) * side, side, samples) for samples, pixels in zip(grid, shape, strict=True)
        ]

    @staticmethod
    def memory(spacing: float, shape: tuple[int, ...], pitch: float) -> float:
        """About the most bytes that making one takes."""
        return 64 * max(shape) * (2 * SINC_REACH + pitch / spacing)

    def __call__(self, intensity: Array) -> Array:
        return apply_taps(intensity, *self._taps)


class GridToRing:
    """The mean intensity on each detector of a ring, through a cubic B-spline whose roll-off is undone first."""

    def __init__(self, grid: tuple[int, ...], spacing: float, ring: DetectorRing) -> None:
        points, shares = ring.points((ring.outer - ring.inner) / spacing, np.pi * ring.outer * ring.span / spacing)
        parts = []
        for angles in np.array_split(ring.angles, max(1, ring.count * len(points) // 2**16)):
            places = np.outer(np.exp(1j * angles), points) / spacing
            (rows, down), (columns, across) = _spline(places.imag, grid[0]), _spline(places.real, grid[1])
            index = rows[..., None] * grid[1] + columns[..., None, :]
            weights = down[..., None] * across[..., None, :] * shares[:, None, None]
            entries = weights.ravel().astype(np.float32), (np.arange(len(angles)).repeat(index[:1].size), index.ravel())
            parts.append(scipy.sparse.csr_array(entries, shape=(len(angles), grid[0] * grid[1])))
        self._matrix = scipy.sparse.vstack(parts, format="csr")
        self._sharpen = [_sharpening(samples) for samples in grid]

    def __call__(self, intensity: Array) -> Array:
        return np.asarray(self._matrix @ apply_taps(intensity, *self._sharpen).ravel(), np.float32)


def rotate_and_shift(intensity: Array, rotation: float, shift: Array) -> Array:
    """Turn a grid's light about its middle, then shift it by (x, y) samples."""
    if rotation:
        intensity = scipy.ndimage.rotate(intensity, -math.degrees(rotation), reshape=False, order=5)
    taps = [_mean(from_middle(size) - by, 0, size) for size, by in zip(intensity.shape, shift[::-1], strict=True)]
    return np.asarray(np.maximum(apply_taps(intensity, *taps), 0))


def _mean(centres: Array, side: float, samples: int) -> Taps:
    """The mean over `side` samples round each centre, which is measured from the grid's middle."""
    first = np.floor(centres + (samples - 1 - side) / 2).astype(np.int64) - SINC_REACH + 1
    neighbours = first[:, None] + np.arange(2 * SINC_REACH + math.ceil(side)) - (samples - 1) / 2
    weights = np.zeros(neighbours.shape)
    for node, share in zip(*gauss(2 * np.pi * side, most=256), strict=True):
        places = centres[:, None] + node * side
        taps = windowed_sinc(places - neighbours)
        weights += share * (np.abs(places) <= samples / 2) * taps / taps.sum(axis=1, keepdims=True)
    return Taps(first, weights)


def _spline(positions: Array, samples: int) -> tuple[Array, Array]:
    """The four samples round each position, which is measured from the grid's middle, and their weights."""
    first, weights = spline_taps(positions + (samples - 1) / 2)
    inside = np.abs(positions) <= samples / 2
    return np.clip(first[..., None] + np.arange(4), 0, samples - 1), weights * inside[..., None]


def _sharpening(samples: int) -> Taps:
    """The filter that best gives 1/sinc⁴ up to 0.4 cycles a sample."""
    frequencies, lags = np.linspace(0, 0.4, 64), np.arange(-7, 8)
    waves = np.cos(2 * np.pi * np.outer(frequencies, lags))
    weights = np.linalg.lstsq(waves * np.sinc(frequencies)[:, None] ** 4, np.ones(len(frequencies)))[0]
    return Taps(np.arange(samples) + lags[0], np.tile(weights / weights.sum(), (samples, 1)))
