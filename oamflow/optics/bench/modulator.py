"""The field that leaves a modulator's panel, and its plane waves. Lengths are in the panel's pixels.

In a liquid crystal the electric field of one pixel spreads into its neighbours. That crosstalk is modelled as a
Gaussian blur of the phase. It rounds a grating's sharp steps, so the first order weakens where the grating is finest.
Each pixel is divided into 2 × 2 cells to show it.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.kernel import inline, kernel
from oamflow.numerics.polar import centered_axis

f32 = np.float32
CELLS = 2  # Along each side of a pixel.
_ROWS_AT_ONCE = 8  # So few that their cells stay in the processor's cache.


@dataclass(frozen=True)
class Modulator:
    """A panel and the light that falls on it."""

    shape: tuple[int, int]  # Rows and columns.
    response: Array  # For each grey level, the phase delay in turns or, if `binary`, the amplitude.
    binary: bool
    crosstalk: float  # The standard deviation of the blur.
    unmodulated: float  # The share of the light that is reflected with no regard to the grey level.
    waist: float  # Of the Gaussian illumination.
    center: tuple[float, float]  # The illumination's x and y, from the panel's middle.


class PlaneWaves:
    """Computes a panel's field as plane waves, on a periodic `window` [y, x] of pixels that holds the panel.

    Only the waves numbered `rows` and `columns` are given, where wave n has n cycles across the window.
    """

    def __init__(self, panel: Modulator, window: tuple[int, int], rows: Array, columns: Array) -> None:
        self._panel, self._window, self._rows, self._columns = panel, window, rows, columns
        self._response, self._taps = panel.response.astype(f32), _blur_taps(panel.crosstalk)
        self._light = [
            np.exp(-(((centered_axis(CELLS * size) / CELLS - center) / panel.waist) ** 2)).astype(f32)
            for size, center in zip(panel.shape, panel.center[::-1], strict=True)
        ]
        # A cell is a square, and the phases are measured from the panel's middle.
        down, across = (
            np.sinc(waves / (CELLS * length)) * np.exp(1j * np.pi * waves / length * (size - 1 / CELLS))
            for waves, length, size in zip((rows, columns), window, panel.shape, strict=True)
        )
        self._weights = np.outer(down, across).astype(np.complex64)

    def __call__(self, levels: Array) -> Array:
        """The complex amplitude of each wave, as [row, column], for the grey `levels` [y, x]."""
        panel, reach = self._panel, self._taps.shape[1] // 2
        down, across = self._light
        values = np.pad(self._response.take(levels), reach, mode="edge")
        shares = f32(math.sqrt(1 - panel.unmodulated)), f32(math.sqrt(panel.unmodulated))
        cells = np.empty((CELLS * _ROWS_AT_ONCE, CELLS * self._window[1]), np.complex64)
        waves = np.zeros((CELLS * self._window[0], len(self._columns)), np.complex64)
        for top in range(0, panel.shape[0], _ROWS_AT_ONCE):
            part = cells[: CELLS * (panel.shape[0] - top)]
            _fill_cells(values, top, self._taps, panel.binary, shares, down, across, part.view(f32))
            transformed = scipy.fft.fft(part, norm="forward", overwrite_x=True)
            waves[CELLS * top :][: len(part)] = transformed[:, self._columns]
        return np.asarray(scipy.fft.fft(waves, axis=0, norm="forward", overwrite_x=True)[self._rows] * self._weights)


def _blur_taps(spread: float) -> Array:
    """[cell, neighbour]: the share of each nearby pixel's value in one cell's, along one axis.

    The cells then have the blurred pixels' spectrum, at all the frequencies that they can hold.
    """
    reach, frequencies = math.ceil(3 * spread) + (spread > 0), centered_axis(256) * CELLS / 256
    distances = centered_axis(CELLS)[:, None] / CELLS - np.arange(-reach, reach + 1)
    spectrum = np.sinc(frequencies) / np.sinc(frequencies / CELLS) * np.exp(-2 * (np.pi * spread * frequencies) ** 2)
    taps = np.cos(2 * np.pi * distances[..., None] * frequencies) @ spectrum
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), f32)


@inline
def _sine_of_turns(turns: np.float32) -> np.float32:
    """sin(2π · turns) within 4e-6, as a Taylor series that the compiler can vectorise."""
    rest = turns - np.floor(turns + f32(0.5))
    x = f32(math.tau) * max(min(rest, f32(0.5) - rest), f32(-0.5) - rest)
    s = x * x
    return f32(x * (f32(1) + s * (f32(-1 / 6) + s * (f32(1 / 120) + s * (f32(-1 / 5040) + s * f32(1 / 362880))))))


@kernel
def _fill_cells(
    values: Array, top: int, taps: Array, binary: bool, shares: tuple[f32, f32], down: Array, across: Array, out: Array
) -> None:
    """Write the field on the cells of the pixels from row `top` on, as [row, 2 · column + real or imaginary].

    `values` is each pixel's response, with a border for the `taps`. `shares` holds the amplitudes of the modulated and
    the unmodulated light, and the illumination is the product of `down` and `across`. Cells beyond the panel are dark.
    """
    width = len(across) // CELLS
    mixed, blurred, cells = np.empty(values.shape[1], f32), np.empty(width, f32), np.empty(len(across), f32)
    for row in range(len(out)):
        mixed[:] = 0
        for k in range(taps.shape[1]):
            weight, source = taps[row % CELLS, k], values[top + row // CELLS + k]
            for x in range(len(mixed)):
                mixed[x] += weight * source[x]
        for cell in range(CELLS):
            blurred[:] = 0
            for k in range(taps.shape[1]):
                weight, source = taps[cell, k], mixed[k:]
                for x in range(width):
                    blurred[x] += weight * source[x]
            for x in range(width):
                cells[np.uint64(CELLS * x + cell)] = blurred[x]
        line, light = out[row], down[CELLS * top + row]
        for x in range(len(cells)):
            real = cells[x] if binary else _sine_of_turns(cells[x] + f32(0.25))
            imaginary = f32(0) if binary else _sine_of_turns(cells[x])
            line[2 * x] = light * across[x] * (shares[0] * real + shares[1])
            line[2 * x + 1] = light * across[x] * shares[0] * imaginary
        line[2 * len(cells) :] = 0
