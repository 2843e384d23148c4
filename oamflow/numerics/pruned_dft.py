"""A band of bins of a real transform, in less time than a library's FFT takes.

It is one step of Cooley and Tukey's method. The samples are laid out in up to 32 rows, and the columns are
transformed sixteen side by side, which gives each column's harmonics 0 to 15. After a transposition those lie along
the vectors, and a weighted sum over the columns gives the 31 bins round a *centre*. Only the centres that hold
wanted bins are summed. Every vector lies within one frame, so a single frame is as quick as many.
"""

import math
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.kernel import inline, kernel
from oamflow.numerics.unrolled import Traced, transpose, unrolled

f32, u64 = np.float32, np.uint64
_LANES = 16
_PAIR = 2 * _LANES  # A vector of real parts and one of imaginary parts.
_SQUARE = _LANES * _LANES
_FFT_ROWS = 32  # Columns of this length have an FFT, and shorter ones a matrix.
_MOST_FETCHED = 512  # Samples at a time.
_STEPS_A_SAMPLE, _STEPS_A_FRAME = 8, 500  # Beyond so many vector operations, a library's FFT is quicker.


class ShortDft:
    """Σ x[n] exp(−2πi·bin·n/length), times `scale`, over `rows` × `columns` samples. For one thread at a time."""

    def __init__(self, rows: int, columns: int, bins: Array, scale: Array) -> None:
        length, spacing = rows * columns, _spacing(rows)
        # A bin beyond the middle is the conjugate of the one that it folds to.
        signs, bins = np.where(2 * bins > length, -1, 1), np.minimum(bins, length - bins)
        centres = _centres(spacing, bins)
        places = (2 * (bins - centres[0] + _LANES)[:, None] + [0, 1]).ravel()

        def waves(harmonics: Array, count: int, period: int) -> Array:
            """exp(−2πi·harmonic·n/period), as float32 [harmonic, n, part]."""
            values = np.exp(-2j * np.pi * (np.outer(harmonics, np.arange(count)) % period) / period)
            return np.stack([values.real, values.imag], axis=-1, dtype=f32)

        def paired(values: Array, count: int) -> Array:
            """The weights for sums and differences of terms n and −n. A term that is its own partner is halved."""
            half = np.arange(count // 2 + 1)
            return values[:, half] * np.where(half == -half % count, f32(0.5), f32(1))[:, None]

        # Harmonic 16 of 32 rows has no lane. Its bins lie midway between the centres, and are summed by themselves.
        midway = centres[centres + _LANES <= bins.max()] + _LANES if rows == _FFT_ROWS else centres[:0]
        padding = [(0, 0), (0, -columns % _LANES), (0, 0)]
        self._plan = (
            rows,
            columns,
            spacing,
            np.ascontiguousarray(paired(waves(np.arange(_LANES), rows, rows), rows)),
            simd.aligned(waves(np.arange(_LANES), columns, length).transpose(1, 2, 0)),
            np.ascontiguousarray(paired(waves(centres, columns, length), columns)),
            simd.aligned(np.pad(waves(midway, columns, length), padding).transpose(0, 2, 1)),
            places.astype(np.uint32),
            len(places) // _LANES * _LANES if (np.diff(places) == 1).all() else 0,
            simd.aligned(np.stack([scale, signs * scale], axis=1)),
            simd.aligned(np.zeros((2 * _FFT_ROWS + 3) * _LANES)),
            simd.aligned(np.zeros(2 * columns * _LANES)),
            simd.aligned(np.zeros(columns + -columns % _LANES)),
            simd.aligned(np.zeros((columns // 2 + 1) * 2 * _PAIR)),
            simd.aligned(np.zeros(2 * (len(centres) * spacing + _PAIR))),
        )

    @classmethod
    def if_quicker(cls, length: int, bins: Array, scale: Array) -> "ShortDft | None":
        """In the layout that takes the fewest steps, if there is one that takes few enough."""

        def steps(rows: int) -> float:
            columns, centres = length // rows, _centres(_spacing(rows), np.minimum(bins, length - bins))
            strip = 400 if rows == _FFT_ROWS else 200 + 20 * rows
            return math.ceil(columns / _LANES) * strip + columns * (10 + 2 * len(centres))

        rows = min((n for n in range(1, min(_FFT_ROWS, length // _LANES) + 1) if length % n == 0), key=steps, default=0)
        return (
            cls(rows, length // rows, bins, scale)
            if rows and steps(rows) < _STEPS_A_SAMPLE * length + _STEPS_A_FRAME
            else None
        )

    def __call__(self, samples: Array) -> Array:
        """[frame, sample] of float32 to [frame, bin]. A frame of twice the length has its halves added first."""
        return _transform(samples, *self._plan).view(np.complex64)


def _spacing(rows: int) -> int:
    """The bins from one centre to the next: the largest multiple of `rows` that leaves no gap."""
    return max(rows, (_PAIR - 1) // rows * rows)


def _centres(spacing: int, bins: Array) -> Array:
    """An even number of them, to cover these bins."""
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


def _harmonics(rows: list[Traced]) -> list[Traced]:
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
    places: Array,
    in_order: int,
    scale: Array,
    strip: Array,
    harmonics: Array,
    sixteenth: Array,
    paired: Array,
    band: Array,
) -> Array:
    """The arrays from `strip` on are room to work in.

    `places` are those in `band` of the wanted real and imaginary parts. The first `in_order` follow one another.
    """
    out = np.empty((len(samples), len(scale)), f32)
    width, length, results, lowest = samples.shape[1], rows * columns, _FFT_ROWS * _LANES, np.int64(places[0])
    # The next frame is fetched meanwhile, a piece before each stage. All at once, the fetches would queue.
    piece = min(width // (len(column_waves) // 2 + 1), _MOST_FETCHED)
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
        _fetch(samples, ahead, piece)
        _pair_columns(harmonics, columns, twiddles, paired)
        for centre in range(0, len(column_waves), 2):
            _fetch(samples, ahead + (centre // 2 + 1) * piece, piece)
            _sum_columns(paired, column_waves, centre, spacing, band)
        _sum_midway(sixteenth, midway_waves, band)
        for i in range(0, in_order, _LANES):
            simd.store(out, frame * len(scale) + i, simd.load(band, lowest + i, _LANES) * simd.load(scale, i, _LANES))
        for i in range(u64(in_order), u64(len(scale))):
            out[frame, i] = band[places[i]] * scale[i]
    return out


@inline
def _fetch(samples: Array, start: int, count: int) -> None:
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
def _sum_columns(paired: Array, waves: Array, centre: int, spacing: int, band: Array) -> None:
    """The bins round this centre and the next."""
    cos_real = cos_imag = sin_real = sin_imag = simd.zeros(_LANES)
    next_cos_real = next_cos_imag = next_sin_real = next_sin_imag = simd.zeros(_LANES)
    for column in range(waves.shape[1]):
        at = 2 * column * _PAIR
        sum_real, sum_imag = simd.load(paired, at, _LANES), simd.load(paired, at + _LANES, _LANES)
        less_real, less_imag = simd.load(paired, at + _PAIR, _LANES), simd.load(paired, at + _PAIR + _LANES, _LANES)
        cos, sin = waves[u64(centre), u64(column), 0], waves[u64(centre), u64(column), 1]
        cos_real, cos_imag = cos_real + cos * sum_real, cos_imag + cos * sum_imag
        sin_real, sin_imag = sin_real + sin * less_real, sin_imag + sin * less_imag
        cos, sin = waves[u64(centre + 1), u64(column), 0], waves[u64(centre + 1), u64(column), 1]
        next_cos_real, next_cos_imag = next_cos_real + cos * sum_real, next_cos_imag + cos * sum_imag
        next_sin_real, next_sin_imag = next_sin_real + sin * less_real, next_sin_imag + sin * less_imag
    _store_round(band, centre * spacing, cos_real, cos_imag, sin_real, sin_imag)
    _store_round(band, (centre + 1) * spacing, next_cos_real, next_cos_imag, next_sin_real, next_sin_imag)


@inline
def _store_round(band: Array, offset: int, cos_real: Any, cos_imag: Any, sin_real: Any, sin_imag: Any) -> None:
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
