"""A pruned Fourier transform of real samples: it computes only a band of bins, faster than a library's full FFT.

It is one step of the Cooley-Tukey method. The samples are laid out in up to 32 rows, and the columns are transformed
sixteen at a time, which gives each column's harmonics 0 to 15. A transposition puts those harmonics in the lanes of a
vector. A weighted sum over the columns then gives the 31 bins round one *centre* bin, and only the centres near wanted
bins are summed. No vector spans two frames, so a single frame is as efficient as a batch.
"""

import math
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.kernel import inline, kernel
from oamflow.numerics.unrolled import TracedVector, transpose, unrolled

f32, u64 = np.float32, np.uint64
_LANES = 16
_PAIR = 2 * _LANES  # A vector of real parts and one of imaginary parts.
_SQUARE = _LANES * _LANES
_FFT_ROWS = 32  # Columns of this length are transformed by an FFT, and shorter ones by a matrix.
_MAX_PREFETCH = 512  # Samples that are prefetched at a time.
_STEPS_PER_SAMPLE, _STEPS_PER_FRAME = 8, 500  # Beyond so many vector operations, a library's FFT is quicker.


class PrunedDft:
    """X[k] = scale[k] · Σₙ x[n] exp(−2πi · bins[k] · n/N), for frames of N = rows × columns samples.

    An instance holds scratch arrays, so only one thread may use it at a time.
    """

    def __init__(self, rows: int, columns: int, bins: Array, scale: Array) -> None:
        length, spacing = rows * columns, _spacing(rows)
        # A bin beyond the middle is the conjugate of the one that it folds to.
        signs, bins = np.where(2 * bins > length, -1, 1), np.minimum(bins, length - bins)
        centers = _centers(spacing, bins)
        indices = (2 * (bins - centers[0] + _LANES)[:, None] + [0, 1]).ravel()

        def waves(harmonics: Array, count: int, period: int) -> Array:
            """exp(−2πi·harmonic·n/period), as float32 [harmonic, n, part]."""
            values = np.exp(-2j * np.pi * (np.outer(harmonics, np.arange(count)) % period) / period)
            return np.stack([values.real, values.imag], axis=-1, dtype=f32)

        def paired(values: Array, count: int) -> Array:
            """The weights for the sums and differences of terms n and −n, halved where n and −n are one term."""
            half = np.arange(count // 2 + 1)
            return values[:, half] * np.where(half == -half % count, f32(0.5), f32(1))[:, None]

        # Harmonic 16 of 32 rows has no lane. Its bins lie midway between the centres, and are summed by themselves.
        midway = centers[centers + _LANES <= bins.max()] + _LANES if rows == _FFT_ROWS else centers[:0]
        padding = [(0, 0), (0, -columns % _LANES), (0, 0)]
        self._plan = (
            rows,
            columns,
            spacing,
            np.ascontiguousarray(paired(waves(np.arange(_LANES), rows, rows), rows)),
            simd.aligned(waves(np.arange(_LANES), columns, length).transpose(1, 2, 0)),
            np.ascontiguousarray(paired(waves(centers, columns, length), columns)),
            simd.aligned(np.pad(waves(midway, columns, length), padding).transpose(0, 2, 1)),
            indices.astype(np.uint32),
            len(indices) // _LANES * _LANES if (np.diff(indices) == 1).all() else 0,
            simd.aligned(np.stack([scale, signs * scale], axis=1)),
            simd.aligned(np.zeros((2 * _FFT_ROWS + 3) * _LANES)),
            simd.aligned(np.zeros(2 * columns * _LANES)),
            simd.aligned(np.zeros(columns + -columns % _LANES)),
            simd.aligned(np.zeros((columns // 2 + 1) * 2 * _PAIR)),
            simd.aligned(np.zeros(2 * (len(centers) * spacing + _PAIR))),
        )

    @classmethod
    def if_quicker(cls, length: int, bins: Array, scale: Array) -> "PrunedDft | None":
        """Plan a transform of `length` samples in the cheapest layout, or return None if a full FFT is quicker."""

        def steps(rows: int) -> float:
            columns, centers = length // rows, _centers(_spacing(rows), np.minimum(bins, length - bins))
            strip = 400 if rows == _FFT_ROWS else 200 + 20 * rows
            return math.ceil(columns / _LANES) * strip + columns * (10 + 2 * len(centers))

        rows = min((n for n in range(1, min(_FFT_ROWS, length // _LANES) + 1) if length % n == 0), key=steps, default=0)
        return (
            cls(rows, length // rows, bins, scale)
            if rows and steps(rows) < _STEPS_PER_SAMPLE * length + _STEPS_PER_FRAME
            else None
        )

    def __call__(self, samples: Array) -> Array:
        """Transform float32 [frame, sample] to complex64 [frame, bin].

        If the frames have 2N samples, their two halves are added first.
        """
        return _transform(samples, *self._plan).view(np.complex64)


def _spacing(rows: int) -> int:
    """The bins from one centre to the next: the largest multiple of `rows` that leaves no gap."""
    return max(rows, (_PAIR - 1) // rows * rows)


def _centers(spacing: int, bins: Array) -> Array:
    """The centre bins, `spacing` apart, that cover `bins`. Their number is even, since they are summed in twos."""
    first = max(bins.min() + spacing - _LANES - 1, 0) // spacing
    last = max(first, (bins.max() + spacing - _LANES) // spacing)
    return spacing * np.arange(first, last + 1 + (last + 1 - first) % 2)


def _real_fft(samples: list[Any]) -> tuple[list[Any], list[Any]]:
    """The real and imaginary parts of harmonics 0 to n/2, for n a power of two. Parts that are always 0 are None."""
    if (half := len(samples) // 2) == 1:
        return [samples[0] + samples[1], samples[0] - samples[1]], [None, None]
    (even_real, even_imag), (odd_real, odd_imag) = _real_fft(samples[::2]), _real_fft(samples[1::2])
    real: list[Any] = [None] * (half + 1)
    imag = real.copy()
    real[0], real[half] = even_real[0] + odd_real[0], even_real[0] - odd_real[0]
    real[half // 2], imag[half // 2] = even_real[-1], odd_real[-1] * -1.0
    for k in range(1, half // 2):
        cos, sin = math.cos(math.pi * k / half), math.sin(math.pi * k / half)
        x, y = odd_real[k] * cos + odd_imag[k] * sin, odd_imag[k] * cos - odd_real[k] * sin
        real[k], real[half - k] = even_real[k] + x, even_real[k] - x
        imag[k], imag[half - k] = even_imag[k] + y, y - even_imag[k]
    return real, imag


def _harmonics(rows: list[TracedVector]) -> list[TracedVector]:
    """The real parts of harmonics 0 to 15, their imaginary parts, and then harmonic 16."""
    real, imag = _real_fft(rows)
    return [*real[:-1], real[0] * 0.0, *imag[1:-1], real[-1]]


_fft_down_columns = unrolled(_harmonics, _FFT_ROWS, _LANES)


@kernel
def _transform(
    samples: Array,
    rows: int,
    columns: int,
    spacing: int,
    row_waves: Array,
    twiddles: Array,
    column_waves: Array,
    midway_waves: Array,
    indices: Array,
    sort_warnings: int,
    scale: Array,
    strip: Array,
    harmonics: Array,
    sixteenth: Array,
    paired: Array,
    band: Array,
) -> Array:
    """The kernel of `PrunedDft`. The arrays from `strip` on are scratch space.

    `indices` says where in `band` the wanted real and imaginary parts are. The first `sort_warnings` of them are
    consecutive, and so can be copied as vectors.
    """
    out = np.empty((len(samples), len(scale)), f32)
    width, length, results, lowest = samples.shape[1], rows * columns, _FFT_ROWS * _LANES, np.int64(indices[0])
    # The next frame is prefetched a piece before each stage. All at once, the prefetches would queue up.
    piece = min(width // (len(column_waves) // 2 + 1), _MAX_PREFETCH)
    for frame in range(len(samples)):
        ahead = (frame + 1) * width
        for first in range(0, columns, _LANES):
            column = min(first, columns - _LANES)  # The last strip may overlap the one before.
            for row in range(rows):
                at = frame * width + row * columns + column
                values = simd.load(samples, at, _LANES)
                if width > length:
                    values += simd.load(samples, at + length, _LANES)
                simd.store(strip, row * _LANES, values)
            if rows == _FFT_ROWS:
                _fft_down_columns(strip, 0, strip, results)
                simd.store(sixteenth, column, simd.load(strip, results + 2 * _SQUARE, _LANES))
            else:
                _matrix_down_columns(strip, rows, row_waves, results)
            for part in range(2):
                transpose(strip, results + part * _SQUARE, harmonics, (part * columns + column) * _LANES)
        _prefetch(samples, ahead, piece)
        _pair_columns(harmonics, columns, twiddles, paired)
        for center in range(0, len(column_waves), 2):
            _prefetch(samples, ahead + (center // 2 + 1) * piece, piece)
            _sum_columns(paired, column_waves, center, spacing, band)
        _sum_midway(sixteenth, midway_waves, band)
        for i in range(0, sort_warnings, _LANES):
            simd.store(out, frame * len(scale) + i, simd.load(band, lowest + i, _LANES) * simd.load(scale, i, _LANES))
        for i in range(u64(sort_warnings), u64(len(scale))):
            out[frame, i] = band[indices[i]] * scale[i]
    return out


@inline
def _prefetch(samples: Array, start: int, count: int) -> None:
    for at in range(start, min(start + count, samples.size), _LANES):
        simd.prefetch(samples, at)


@inline
def _matrix_down_columns(strip: Array, rows: int, waves: Array, results: int) -> None:
    """Harmonics 0 to 15 of the strip's columns, written from `results` on: the real parts, and then the imaginary."""
    for k in range(0, _LANES, 4):
        r0 = i0 = r1 = i1 = r2 = i2 = r3 = i3 = simd.zeros(_LANES)
        for row in range(waves.shape[1]):
            a, b = simd.load(strip, row * _LANES, _LANES), simd.load(strip, (rows - row if row else 0) * _LANES, _LANES)
            even, odd, at = a + b, a - b, u64(row)
            r0, i0 = r0 + waves[k, at, 0] * even, i0 + waves[k, at, 1] * odd
            r1, i1 = r1 + waves[k + 1, at, 0] * even, i1 + waves[k + 1, at, 1] * odd
            r2, i2 = r2 + waves[k + 2, at, 0] * even, i2 + waves[k + 2, at, 1] * odd
            r3, i3 = r3 + waves[k + 3, at, 0] * even, i3 + waves[k + 3, at, 1] * odd
        simd.store(strip, results + k * _LANES, simd.join(simd.join(r0, r1), simd.join(r2, r3)))
        simd.store(strip, results + k * _LANES + _SQUARE, simd.join(simd.join(i0, i1), simd.join(i2, i3)))


@inline
def _twiddled(harmonics: Array, columns: int, twiddles: Array, column: int) -> tuple[Any, Any]:
    """One column's harmonics, with their phases referred to column 0."""
    real, imag = (
        simd.load(harmonics, column * _LANES, _LANES),
        simd.load(harmonics, (columns + column) * _LANES, _LANES),
    )
    cos, sin = simd.load(twiddles, column * _PAIR, _LANES), simd.load(twiddles, column * _PAIR + _LANES, _LANES)
    return real * cos - imag * sin, real * sin + imag * cos


@inline
def _pair_columns(harmonics: Array, columns: int, twiddles: Array, out: Array) -> None:
    """The sum and the difference of columns n and −n, which share a cosine and a sine."""
    for column in range(columns // 2 + 1):
        a_real, a_imag = _twiddled(harmonics, columns, twiddles, column)
        b_real, b_imag = _twiddled(harmonics, columns, twiddles, columns - column if column else 0)
        simd.store(out, 2 * column * _PAIR, simd.join(a_real + b_real, a_imag + b_imag))
        simd.store(out, (2 * column + 1) * _PAIR, simd.join(a_real - b_real, a_imag - b_imag))


@inline
def _sum_columns(paired: Array, waves: Array, center: int, spacing: int, band: Array) -> None:
    """Sum over the columns to get the bins round centre number `center` and the next, and write them to `band`."""
    cos_real = cos_imag = sin_real = sin_imag = simd.zeros(_LANES)
    next_cos_real = next_cos_imag = next_sin_real = next_sin_imag = simd.zeros(_LANES)
    for column in range(waves.shape[1]):
        at = 2 * column * _PAIR
        sum_real, sum_imag = simd.load(paired, at, _LANES), simd.load(paired, at + _LANES, _LANES)
        diff_real, diff_imag = simd.load(paired, at + _PAIR, _LANES), simd.load(paired, at + _PAIR + _LANES, _LANES)
        cos, sin = waves[u64(center), u64(column), 0], waves[u64(center), u64(column), 1]
        cos_real, cos_imag = cos_real + cos * sum_real, cos_imag + cos * sum_imag
        sin_real, sin_imag = sin_real + sin * diff_real, sin_imag + sin * diff_imag
        cos, sin = waves[u64(center + 1), u64(column), 0], waves[u64(center + 1), u64(column), 1]
        next_cos_real, next_cos_imag = next_cos_real + cos * sum_real, next_cos_imag + cos * sum_imag
        next_sin_real, next_sin_imag = next_sin_real + sin * diff_real, next_sin_imag + sin * diff_imag
    _store_bins(band, center * spacing, cos_real, cos_imag, sin_real, sin_imag)
    _store_bins(band, (center + 1) * spacing, next_cos_real, next_cos_imag, next_sin_real, next_sin_imag)


@inline
def _store_bins(band: Array, offset: int, cos_real: Any, cos_imag: Any, sin_real: Any, sin_imag: Any) -> None:
    """Write the 31 bins round a centre as complex numbers. Those below it are conjugates of negative frequencies."""
    real, imag = simd.reverse(cos_real + sin_imag), simd.reverse(sin_real - cos_imag)
    simd.store(band, 2 * (offset + 1), simd.join(simd.zip_low(real, imag), simd.zip_high(real, imag)))
    real, imag = cos_real - sin_imag, cos_imag + sin_real
    simd.store(band, 2 * (offset + _LANES), simd.join(simd.zip_low(real, imag), simd.zip_high(real, imag)))


@inline
def _sum_midway(sixteenth: Array, waves: Array, band: Array) -> None:
    """The bins midway between the centres, from each column's harmonic 16."""
    count, at, place = len(sixteenth), 0, 2 * _PAIR
    while at < len(waves):
        real = imag = simd.zeros(_LANES)
        for column in range(0, count, _LANES):
            values = simd.load(sixteenth, column, _LANES)
            real += values * simd.load(waves, at + column, _LANES)
            imag += values * simd.load(waves, at + count + column, _LANES)
        band[u64(place)], band[u64(place + 1)] = simd.total(real), simd.total(imag)
        at, place = at + 2 * count, place + 2 * _PAIR
