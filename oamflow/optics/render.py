"""From compact light to an intensity on pixels.

Each frame is first made on a polar table, a row at a time by an inverse Fourier transform, and each
lit pixel then interpolates the table. The cost grows with the pixels, not with pixels × modes.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.core.units import LENGTH
from oamflow.dsp import simd
from oamflow.dsp.kernel import kernel
from oamflow.dsp.oval import Oval
from oamflow.dsp.polar import turns
from oamflow.optics.beams import DARK, Beam, PerfectVortex, annulus
from oamflow.optics.circles import table_columns
from oamflow.optics.light import Pairs
from oamflow.optics.quadrature import gauss, pair_means

# A square pixel looks the same after a quarter turn, so it moves a little of mode p to p ± 2 and p ± 4.
_SIDEBANDS = np.arange(-2, 3)
_COLUMNS_A_FRINGE = 16
# A pixel reads four columns of two rows. The columns' weights are a quadratic B-spline, as polynomials with
# the lowest power first, and the rows' are a straight line.
_TAPS = np.array(
    [*np.tile([[0.5, 0.5, 0, 0], [-1, 1, 0, 0], [0.5, -1, 0.5, 0]], 2), np.repeat([1, 0], 4), np.repeat([-1, 1], 4)],
    np.float32,
)
_AHEAD = 256  # Pixels.
_STEPS = 256  # Entries a pixel in the table of the envelope.


class Renderer:
    """Draws Σ A u_p(r) cos²(pφ + Δφ/2), averaged over each pixel."""

    def __init__(self, beam: Beam, modes: Array, shape: tuple[int, ...], pitch: float) -> None:
        self._beam, self._shape, self._pitch = beam, shape, pitch
        inner, outer = annulus(beam, modes, DARK)
        self._inner, self._outer = max(0.0, inner - pitch), outer + pitch
        self._step = _row_step(beam, pitch)
        radii = self._inner + self._step * np.arange(math.ceil((self._outer - self._inner) / self._step) + 2)
        self._columns = table_columns(_COLUMNS_A_FRINGE * int(modes.max()))

        offsets, fringes = _pixel_response(beam, modes, radii, pitch)
        self._harmonics = np.stack(np.broadcast_arrays(2 * _SIDEBANDS[:, None], modes + 2 * _SIDEBANDS[:, None]))
        # A quadratic B-spline along each row will lower each harmonic by sinc³, so raise it by as much.
        weights = np.stack([offsets, fringes]) / np.sinc(self._harmonics / self._columns)[:, :, None] ** 3
        weights /= beam.envelope(radii)[:, None]
        weights[:, :, 1:-1] -= np.diff(weights, 2, axis=2) / 12  # Likewise for straight lines between rows.
        self._weights = np.ascontiguousarray(weights, np.float32)
        self._spectrum = np.zeros((len(radii), self._columns // 2 + 1), np.complex64)
        self._frame = np.zeros(shape, np.float32)
        fine = np.arange(math.ceil((self._outer - self._inner) / pitch + 1) * _STEPS) / _STEPS
        self._envelope = beam.envelope(self._inner + pitch * fine).astype(np.float32)
        self._room = np.empty((5, 0), np.float32)
        self._aim(0.0, 0.0)

    def render(self, frame: Pairs) -> tuple[Array, float]:
        """One frame, good until the next call, and its peak."""
        if (aim := tuple(frame.offsets.tolist())) != self._offset:
            self._aim(*aim)
        phasors = np.stack([frame.amplitudes, frame.amplitudes * frame.fringes]).astype(np.complex64)
        _fill_spectrum(phasors, self._harmonics, self._weights, self._spectrum)
        table = scipy.fft.irfft(self._spectrum, self._columns, norm="forward")
        table = np.concatenate([table[:, -1:], table, table[:, :2]], axis=1)
        return self._frame, float(_interpolate(table, _TAPS, self._geometry, not any(aim), self._frame.reshape(-1)))

    def _aim(self, x0: float, y0: float) -> None:
        """Find each lit pixel's place in the table, for a beam this far from the middle of the frame."""
        height, width = self._shape
        centre = complex(width - 1, height - 1) / 2 + complex(x0, y0) / self._pitch
        drawn = height if x0 or y0 else (height + 1) // 2  # A centred beam's other half is this one turned round.
        radii = self._inner / self._pitch, self._outer / self._pitch, self._step / self._pitch
        spans, _ = Oval(centre).walk((drawn, width), *radii[:2])
        count = int((spans[:, 2] - spans[:, 1]).sum())
        if count > self._room.shape[1]:
            self._room = np.empty((5, count + count // 16), np.float32)
        pixels, corners, *shares = self._room[:, :count]
        self._geometry = (pixels.view(np.uint32), corners.view(np.uint32), *shares)
        _locate(spans, width, centre, radii, self._columns, self._envelope, self._geometry)
        self._offset = (x0, y0)
        self._frame[:] = 0


def check_resolved(beam: Beam, pitch: float) -> None:
    """Refuse a beam that is too fine to draw."""
    if beam.width < pitch:
        raise ValueError(
            f"the beam's rings, of width {LENGTH.format(beam.width)}, are narrower than the pitch of "
            f"{LENGTH.format(pitch)}; use a larger beam or a finer pitch"
        )


def _row_step(beam: Beam, pitch: float) -> float:
    """The table holds the intensity over the envelope. For a perfect vortex that hardly changes with r."""
    if isinstance(beam, PerfectVortex):
        return min(beam.radius / 64, beam.width / 2, beam.width**2 / (40 * pitch))
    return beam.width / 24


def _pixel_response(beam: Beam, modes: Array, radii: Array, pitch: float) -> tuple[Array, Array]:
    """A pixel's mean of each mode's offset and of its fringes, as [sideband, radius, mode].

    A pixel at azimuth φ is a square turned by -φ against the local radius. Its mean is found by
    quadrature for a few φ, and written as a Fourier series in 4φ.
    """
    fastest = max(float((2 * modes / beam.ring_radius(modes)).max()), 2 / beam.width)
    nodes, weights = gauss(fastest * pitch, most=8)
    square, shares = pitch * (nodes + 1j * nodes[:, None]).ravel(), np.outer(weights, weights).ravel()
    angles = np.pi / 2 * np.arange(len(_SIDEBANDS)) / len(_SIDEBANDS)
    offsets, fringes = zip(
        *(pair_means(beam, modes, radii, square * np.exp(-1j * angle), shares) for angle in angles), strict=True
    )
    series = np.exp(-4j * np.outer(_SIDEBANDS, angles)) / len(angles)
    return np.einsum("st,trm->srm", series, offsets).real, np.einsum("st,trm->srm", series, fringes).real


@kernel
def _locate(
    spans: Array, width: int, centre: complex, radii: Any, columns: int, envelope: Array, out: tuple[Array, ...]
) -> None:
    """Every pair repeats after half a turn, and so the table holds only that. Lengths are in pixels."""
    inner, _, step = radii
    pixels, corners, down, across, light = out
    start = 0
    for y, first, last in spans:
        these, v = slice(start, start + last - first), y - centre.imag
        _locate_row(
            first - centre.real, v, inner, step, columns, corners[these], down[these], across[these], light[these]
        )
        for i in range(last - first):
            at = np.uint64(start + i)
            entry = np.uint32(light[at])
            low, high = envelope[entry], envelope[entry + np.uint32(1)]
            pixels[at], light[at] = y * width + first + i, low + (light[at] - np.float32(entry)) * (high - low)
        start += last - first


@kernel
def _locate_row(
    left: float,
    v: float,
    inner: float,
    step: float,
    columns: int,
    corners: Array,
    down: Array,
    across: Array,
    at: Array,
) -> None:
    """Apart, so that it vectorises. `at` is each pixel's place in the table of the envelope."""
    for i in range(len(corners)):
        u = left + np.int32(i)
        depth = max(math.sqrt(u * u + v * v) - inner, 0.0)
        position, height = 2 * columns * turns(-u if v < 0 else u, abs(v)) + 0.5, depth * (1 / step)
        column, row = np.int32(position), np.int32(height)
        corners[i] = row * (columns + 3) + (column if column < columns else 0)
        down[i], across[i], at[i] = height - row, position - column, depth * _STEPS


@kernel
def _fill_spectrum(phasors: Array, harmonics: Array, weights: Array, spectrum: Array) -> None:
    """cos²(x/2) = ½ + ½ cos x: add both terms of every mode, and their sidebands, to each row."""
    used = harmonics.max() + 1
    for row in range(len(spectrum)):
        line = spectrum[row]
        line[:used] = 0
        for term in range(2):
            for band in range(harmonics.shape[1]):
                for mode in range(harmonics.shape[2]):
                    harmonic = harmonics[term, band, mode]
                    value = phasors[term, mode] * (weights[term, band, row, mode] * np.float32(0.25))
                    if harmonic >= 0:
                        line[harmonic] += value
                    if harmonic <= 0:
                        line[-harmonic] += value.conjugate()


@kernel
def _interpolate(table: Array, taps: Array, geometry: tuple[Array, ...], centred: bool, out: Array) -> np.float32:
    pixels, corners, down, across, envelope = geometry
    constant, linear, square = simd.load(taps, 0, 8), simd.load(taps, 8, 8), simd.load(taps, 16, 8)
    near, slope = simd.load(taps, 24, 8), simd.load(taps, 32, 8)
    last, peak = np.uint64(len(out) - 1), np.float32(0)
    for i in range(len(pixels)):
        ahead, t = pixels[np.uint64(min(i + _AHEAD, len(pixels) - 1))], across[i]
        weights = (constant + t * (linear + t * square)) * (near + down[i] * slope)
        values = simd.load(table, (np.int64(corners[i]), corners[i] + table.shape[1]), 4)
        out[pixels[i]] = value = max(envelope[i] * simd.total(weights * values), np.float32(0))
        simd.prefetch(out, ahead)
        if centred:
            out[last - pixels[i]] = value
            simd.prefetch(out, last - ahead)
        peak = max(peak, value)
    return peak
