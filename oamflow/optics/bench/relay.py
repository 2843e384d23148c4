"""Two lenses image a modulator's first order onto a camera, through an iris in the focal plane between them.

The optics are paraxial, and their axis follows the first order. Lengths are in the panel's pixels, as imaged back
from the camera, and spatial frequencies in cycles per pixel. A point or a frequency is the complex number x + iy.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.interpolation import spline_weights
from oamflow.numerics.kernel import kernel
from oamflow.optics.bench.modulator import CELLS, Modulator, PlaneWaves

f32 = np.float32
_MARGIN = 48  # Dark pixels round the panel, beyond those that defocus and aberrations light.
_SAMPLES_PER_FRINGE = 3.5  # For the finest fringe that the iris can pass.


@dataclass(frozen=True)
class Relay:
    """The iris and the wavefront errors in its plane."""

    carrier: complex  # The frequency at the iris's centre.
    iris: float  # Its radius, as a frequency.
    astigmatism: float  # These three are Zernike's polynomials over the iris, in waves, root mean square.
    coma: float
    spherical: float
    defocus: float  # The distance beyond the image plane times the wavelength.

    def transfer(self, frequencies: Array) -> Array:
        """The factor for the plane waves of these complex `frequencies`, which is 0 outside the iris."""
        point = (frequencies - self.carrier) / self.iris
        squared = np.abs(point) ** 2
        waves = (
            self.astigmatism * math.sqrt(6) * (point**2).real
            + self.coma * math.sqrt(8) * (3 * squared - 2) * point.real
            + self.spherical * math.sqrt(5) * (6 * squared**2 - 6 * squared + 1)
            - self.defocus * self.iris**2 * squared / 2
        )
        return np.asarray((squared <= 1) * np.exp(2j * np.pi * waves))

    @property
    def spread(self) -> float:
        """A bound on how far the wavefront errors move light sideways: their steepest slope."""
        slope = 5 * abs(self.astigmatism) + 20 * abs(self.coma) + 27 * abs(self.spherical)
        return slope / self.iris + abs(self.defocus) * self.iris


@dataclass(frozen=True)
class CameraView:
    """Where a camera's pixels lie in the image of the panel."""

    shape: tuple[int, ...]  # Rows and columns.
    pitch: float
    rotation: float  # Of the image on the camera, in radians from x towards y.
    offset: complex  # Of the image of the panel's middle, from the camera's middle.
    mirrored: bool

    def to_panel(self, pixel: complex) -> complex:
        """The point, from the panel's middle, that is imaged at this x + iy on the camera. The lenses invert it."""
        middle = complex(self.shape[1] - 1, self.shape[0] - 1) / 2
        point = -((pixel - middle) * self.pitch - self.offset) * cmath.exp(-1j * self.rotation)
        return -point.conjugate() if self.mirrored else point


def _window(panel: Modulator, relay: Relay) -> tuple[int, int]:
    """The rows and columns of the periodic window on which the light is computed, so that none wraps round."""
    rows, columns = (
        scipy.fft.next_fast_len(math.ceil(size + _MARGIN + 2 * relay.spread), real=True) for size in panel.shape
    )
    return rows, columns


class BenchOptics:
    """Computes the mean intensity on each pixel of the camera, in units of the illumination's peak."""

    def __init__(self, panel: Modulator, relay: Relay, camera: CameraView) -> None:
        window, middles = _window(panel, relay), (relay.carrier.imag, relay.carrier.real)
        steps = [
            np.arange(-math.ceil(relay.iris * length) - 1, math.ceil(relay.iris * length) + 2) for length in window
        ]
        rows, columns = (
            step + round(middle * length) for step, middle, length in zip(steps, middles, window, strict=True)
        )
        self._plane_waves = PlaneWaves(panel, window, rows, columns)
        # The image is computed with the panel's middle in the middle of its grid.
        recentred = (-1) ** np.add.outer(*map(np.abs, steps))
        frequencies = columns / window[1] + 1j * rows[:, None] / window[0]
        self._transfer = (relay.transfer(frequencies) * recentred).astype(np.complex64)
        self._grid = [scipy.fft.next_fast_len(math.ceil(_SAMPLES_PER_FRINGE * len(step)), real=True) for step in steps]

        origin = camera.to_panel(0)
        along_row, down_column = camera.to_panel(1) - origin, camera.to_panel(1j) - origin
        self._filter = _pixel_filter(self._grid, window, along_row, down_column)
        points = np.array([origin + complex(*window[::-1]) / 2, along_row, down_column])
        self._mapping = np.stack([points.real * self._grid[1] / window[1], points.imag * self._grid[0] / window[0]])
        self._shape = camera.shape

    @staticmethod
    def memory(panel: Modulator, relay: Relay) -> float:
        """An estimate of the peak bytes needed for one frame."""
        band = 2 * relay.iris
        pixels = math.prod(size + 2 * relay.spread for size in panel.shape)
        return pixels * (16 * CELLS * band + 40 * (_SAMPLES_PER_FRINGE * band) ** 2)

    def __call__(self, levels: Array) -> Array:
        """Convert grey `levels` [y, x] on the panel to float32 [y, x] on the camera."""
        field = self._plane_waves(levels) * self._transfer
        for axis, length in enumerate(self._grid):  # The frequencies need no centring, since only |E|² is kept.
            field = scipy.fft.ifft(field, length, axis, norm="forward")
        spectrum = scipy.fft.rfft2(field.real**2 + field.imag**2)
        image = np.empty(self._shape, f32)
        _resample(scipy.fft.irfft2(spectrum * self._filter, self._grid, overwrite_x=True), self._mapping, image)
        return image


def _pixel_filter(grid: list[int], window: tuple[int, int], along_row: complex, down_column: complex) -> Array:
    """The spectrum of a camera's pixel with these two sides, over that of the cubic B-spline that will interpolate."""
    down, across = scipy.fft.fftfreq(grid[0])[:, None], scipy.fft.rfftfreq(grid[1])
    conjugates = across * grid[1] / window[1] - 1j * down * grid[0] / window[0]
    pixel = np.sinc((conjugates * along_row).real) * np.sinc((conjugates * down_column).real)
    return np.asarray(pixel / (np.sinc(down) * np.sinc(across)) ** 4, f32)


@kernel
def _resample(table: Array, mapping: Array, out: Array) -> None:
    """Fill `out` [y, x] with the spline through `table` at `mapping` @ (1, x, y). Beyond the table it is dark."""
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            u = mapping[0, 0] + mapping[0, 1] * x + mapping[0, 2] * y
            v = mapping[1, 0] + mapping[1, 1] * x + mapping[1, 2] * y
            total = f32(0)
            if 1 <= u < table.shape[1] - 2 and 1 <= v < table.shape[0] - 2:
                left, top = int(u), int(v)
                across, down = spline_weights(f32(u - left)), spline_weights(f32(v - top))
                for j in range(4):
                    for i in range(4):
                        total += down[j] * across[i] * table[np.uint64(top + j - 1), np.uint64(left + i - 1)]
            out[y, x] = max(total, f32(0))
