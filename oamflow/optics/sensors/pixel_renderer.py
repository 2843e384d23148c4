"""The mean intensity on each pixel of a camera, from compact light of incoherent pairs.

Each frame is first computed on a polar table [radius, azimuth], by one inverse FFT for each radius. Each lit pixel then
interpolates that table. So the cost grows with the pixels, and not with pixels × modes.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.core.units import LENGTH
from oamflow.numerics import simd
from oamflow.numerics.ellipse import CX, CY, Ellipse, column_ranges, row_range
from oamflow.numerics.kernel import helper, kernel
from oamflow.numerics.polar import azimuth_in_turns
from oamflow.optics.beams.beam_types import DARK_MARGIN, Beam, PerfectVortex, annulus
from oamflow.optics.beams.circles import table_length
from oamflow.optics.beams.light import CompactLight
from oamflow.optics.sensors.quadrature import gauss_legendre, pair_means

# A square pixel looks the same after a quarter turn, so it moves a little of mode p to p ± 2 and p ± 4.
_SIDEBANDS = np.arange(-2, 3)
_COLUMNS_PER_FRINGE = 16
_ENVELOPE_STEPS = 256  # Entries per pixel of radius, in the table of the beam's envelope.


class PixelRenderer:
    """Computes Σ A_p u_p(r) cos²(pφ + Δφ_p/2), averaged over each pixel of a camera whose `pitch` is in metres."""

    def __init__(self, beam: Beam, modes: Array, shape: tuple[int, ...], pitch: float) -> None:
        self._shape, self._pitch = shape, pitch
        inner, outer = annulus(beam, modes, DARK_MARGIN)
        self._inner, self._outer = max(0.0, inner - pitch), outer + pitch
        self._step = _row_step(beam, pitch)
        radii = self._inner + self._step * np.arange(math.ceil((self._outer - self._inner) / self._step) + 2)
        self._columns = table_length(_COLUMNS_PER_FRINGE * int(modes.max()))

        offsets, fringes = _pixel_response(beam, modes, radii, pitch)
        self._harmonics = np.stack(np.broadcast_arrays(2 * _SIDEBANDS[:, None], modes + 2 * _SIDEBANDS[:, None]))
        # A quadratic B-spline along each row will lower each harmonic by sinc³, so raise it by as much.
        weights = np.stack([offsets, fringes]) / np.sinc(self._harmonics / self._columns)[:, :, None] ** 3
        weights /= beam.envelope(radii)[:, None]
        weights[:, :, 1:-1] -= np.diff(weights, 2, axis=2) / 12  # Likewise for linear interpolation between rows.
        self._weights = np.ascontiguousarray(weights, np.float32)
        self._spectrum = np.zeros((len(radii), self._columns // 2 + 1), np.complex64)
        self._frame = np.zeros(shape, np.float32)
        fine = np.arange(math.ceil((self._outer - self._inner) / pitch + 1) * _ENVELOPE_STEPS) / _ENVELOPE_STEPS
        self._envelope = beam.envelope(self._inner + pitch * fine).astype(np.float32)
        self._radii = self._inner / pitch, self._outer / pitch, self._step / pitch
        self._drawn = np.zeros((shape[0], 4), np.int64)  # For each row, the two ranges of columns that are lit.

    @staticmethod
    def memory(beam: Beam, modes: Array, pitch: float) -> float:
        """An estimate of the peak bytes for the envelope's table, which spans the beam even beyond the frame."""
        inner, outer = annulus(beam, modes, DARK_MARGIN)
        return 32 * _ENVELOPE_STEPS * (outer - inner) / pitch

    def render(self, frame: CompactLight) -> tuple[Array, float]:
        """Return one frame's intensity without its background, as float32 [y, x], and its maximum.

        The next call overwrites the array.
        """
        phasors = np.stack([frame.amplitudes, frame.amplitudes * frame.fringes]).astype(np.complex64)
        _fill_spectrum(phasors, self._harmonics, self._weights, self._spectrum)
        table = scipy.fft.irfft(self._spectrum, self._columns, norm="forward")
        table = np.concatenate([table[:, -1:], table, table[:, :3]], axis=1)
        offset = complex(*frame.offsets.tolist()) / self._pitch
        circle = Ellipse(complex(self._shape[1] - 1, self._shape[0] - 1) / 2 + offset).coefficients()
        peak = _draw(table, self._envelope, circle, self._radii, not offset, self._drawn, self._frame)
        return self._frame, float(peak)


def check_resolved(beam: Beam, pitch: float) -> None:
    """Raise ValueError if the beam's rings are narrower than a pixel of this `pitch`."""
    if beam.width < pitch:
        raise ValueError(
            f"the beam's rings, of width {LENGTH.format(beam.width)}, are narrower than the pitch of "
            f"{LENGTH.format(pitch)}; use a larger beam or a finer pitch"
        )


def _row_step(beam: Beam, pitch: float) -> float:
    """The radial step of the polar table, in metres.

    The table holds the intensity divided by the beam's envelope, which for a perfect vortex hardly changes with r.
    """
    if isinstance(beam, PerfectVortex):
        return min(beam.radius / 64, beam.width / 2, beam.width**2 / (40 * pitch))
    return beam.width / 24


def _pixel_response(beam: Beam, modes: Array, radii: Array, pitch: float) -> tuple[Array, Array]:
    """The means over a pixel of u_p(r) and of u_p(r) exp(2ipφ), each as [sideband, radius, mode].

    A pixel at azimuth φ is a square rotated by -φ against the local radius. Its mean is found by quadrature for a few
    φ, and written as a Fourier series in 4φ, whose terms are the sidebands.
    """
    fastest = max(float((2 * modes / beam.ring_radius(modes)).max()), 2 / beam.width)
    nodes, weights = gauss_legendre(fastest * pitch, max_nodes=8)
    square, shares = pitch * (nodes + 1j * nodes[:, None]).ravel(), np.outer(weights, weights).ravel()
    angles = np.pi / 2 * np.arange(len(_SIDEBANDS)) / len(_SIDEBANDS)
    offsets, fringes = zip(
        *(pair_means(beam, modes, radii, square * np.exp(-1j * angle), shares) for angle in angles), strict=True
    )
    series = np.exp(-4j * np.outer(_SIDEBANDS, angles)) / len(angles)
    return np.einsum("st,trm->srm", series, offsets).real, np.einsum("st,trm->srm", series, fringes).real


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
def _draw(
    table: Array, envelope: Array, circle: Array, radii: Any, centered: bool, drawn: Array, out: Array
) -> np.float32:
    """Interpolate the lit pixels into `out`, clear those that only the last frame lit, and return the maximum.

    `circle` is `Ellipse.coefficients`. `radii` holds the inner radius, the outer radius and the step between the
    table's rows, in pixels. If the beam is `centered`, the lower half is a copy of the upper, rotated by 180°.
    """
    (height, width), peak = out.shape, simd.zeros(16)
    indices, shares = np.empty((2, width + 32), np.int32), simd.empty(4 * (width + 32)).reshape(4, -1)
    top, bottom = row_range(circle, radii[1], height)
    for y in range(height):
        row, mirrored = out[y], centered and 2 * y >= height
        a, b, c, d = column_ranges(circle, y, y, radii[0], radii[1], width) if top <= y < bottom else (0, 0, 0, 0)
        if mirrored:
            other = drawn[height - 1 - y]
            a, b, c, d = width - other[3], width - other[2], width - other[1], width - other[0]
        for first, last in ((drawn[y, 0], drawn[y, 1]), (drawn[y, 2], drawn[y, 3])):
            for start, stop in ((0, a), (b, c), (d, width)):
                for x in range(max(first, start), min(last, stop)):
                    row[np.uint64(x)] = 0
        drawn[y, 0], drawn[y, 1], drawn[y, 2], drawn[y, 3] = a, b, c, d
        if mirrored:
            for first, last in ((a, b), (c, d)):
                for x in range(first, last):
                    row[np.uint64(x)] = out[height - 1 - y, np.uint64(width - 1 - x)]
            continue
        for first, last, at in ((a, b, 0), (c, d, b - a)):
            for x in range(first, last, 16):
                simd.prefetch(out, (y + 1) * width + x)
                _locate(x - circle[CX], y - circle[CY], radii, table.shape[1], indices, shares, at + x - first)
        for i in range(0, b - a + d - c, 16):
            peak = simd.maximum(_interpolate(table, envelope, indices, shares, i, b - a + d - c - i), peak)
        for first, last, at in ((a, b, 0), (c, d, b - a)):
            for i in range(last - first):
                row[np.uint64(first + i)] = shares[3, np.uint64(at + i)]
    return simd.largest(peak)  # type: ignore[no-any-return]


@helper
def _locate(left: float, v: float, radii: Any, length: int, indices: Array, shares: Array, at: int) -> None:
    """For sixteen pixels in a row, store their `indices` in the table and the envelope, and the fractional parts.

    (`left`, `v`) is the first pixel's offset from the beam's centre. Every pair repeats after half a turn, so a row of
    the table, which has this `length`, holds only half a turn.
    """
    (inner, outer, step), stride = radii, indices.shape[1]
    u = simd.load(simd.LANE_INDICES, 0, 16) + left
    r = simd.sqrt(u * u + (v * v + 1e-12))
    inverse, depth = 1 / r, simd.minimum(simd.maximum(r - inner, 0), outer - inner)
    quarter, rest = azimuth_in_turns(u * inverse * (-1 if v < 0 else 1), inverse * abs(v))
    position = (quarter + rest) * (2 * (length - 4)) + 0.5
    height, fine = depth * (1 / step), depth * _ENVELOPE_STEPS
    column, row, entry = simd.floor(position), simd.floor(height), simd.floor(fine)
    simd.store(indices, at, row * length + column)
    simd.store(indices, stride + at, entry)
    simd.store(shares, at, position - column)
    simd.store(shares, stride + at, height - row)
    simd.store(shares, 2 * stride + at, fine - entry)


@helper
def _entries(indices: Array, row: int, at: int, offset: int) -> tuple[int, int, int, int]:
    a, b, c, d = np.uint64(at), np.uint64(at + 1), np.uint64(at + 2), np.uint64(at + 3)
    return indices[row, a] + offset, indices[row, b] + offset, indices[row, c] + offset, indices[row, d] + offset


@helper
def _load_four(table: Array, indices: Array, at: int, offset: int) -> Any:
    return simd.load(table, _entries(indices, 0, at, offset), 4)


@helper
def _along_row(table: Array, indices: Array, at: int, offset: int, t: Any) -> Any:
    """Interpolate sixteen pixels in azimuth, by a quadratic B-spline through three columns of the table."""
    a, b = _load_four(table, indices, at, offset), _load_four(table, indices, at + 4, offset)
    c, d = _load_four(table, indices, at + 8, offset), _load_four(table, indices, at + 12, offset)
    low, high = simd.evens(a, b), simd.evens(c, d)
    first, third, second = simd.evens(low, high), simd.odds(low, high), simd.evens(simd.odds(a, b), simd.odds(c, d))
    return 0.5 * (first + second) + t * (second - first + t * (0.5 * (first + third) - second))


@helper
def _interpolate(table: Array, envelope: Array, indices: Array, shares: Array, at: int, count: int) -> Any:
    """Interpolate sixteen pixels into the last row of `shares`, and return them. Lanes from `count` on are 0."""
    stride = indices.shape[1]
    for i in range(max(count, 0), 16):
        indices[0, at + i] = indices[1, at + i] = 0
    t, down = simd.load(shares, at, 16), simd.load(shares, stride + at, 16)
    near, far = _along_row(table, indices, at, 0, t), _along_row(table, indices, at, table.shape[1], t)
    lower, upper = _envelope_pairs(envelope, indices, at), _envelope_pairs(envelope, indices, at + 8)
    low, high = simd.evens(lower, upper), simd.odds(lower, upper)
    light = (near + down * (far - near)) * (low + simd.load(shares, 2 * stride + at, 16) * (high - low))
    light = simd.where_less(simd.load(simd.LANE_INDICES, 0, 16), count, simd.maximum(light, 0), 0)
    simd.store(shares, 3 * stride + at, light)
    return light


@helper
def _envelope_pairs(envelope: Array, indices: Array, at: int) -> Any:
    """For eight pixels, the entry of the envelope and the one after it."""
    return simd.join(
        simd.load(envelope, _entries(indices, 1, at, 0), 2), simd.load(envelope, _entries(indices, 1, at + 4, 0), 2)
    )
