"""Some bins of a short real transform, in less time than a library's FFT takes.

It is one step of Cooley and Tukey's method. The samples are laid out in rows, and cut into strips of sixteen
columns. A matrix transforms a strip's columns side by side, and each bin gains a dot product along one line of that.
"""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp import simd
from oamflow.dsp.kernel import inline, kernel

f32, u64 = np.float32, np.uint64
_LANES = 16
_PAIR = 2 * _LANES  # A cosine's vector and a sine's, or a real part's and an imaginary part's.
_LINES, _BINS = 3, 8  # How many of each are worked on at once.
_MOST_STEPS = 2**14  # Beyond this an FFT is quicker.


class ShortDft:
    """Σ x[n] exp(−2πi·bin·n/length), times `scale`, over `rows` × `strips` × 16 samples. For one thread at a time."""

    def __init__(self, rows: int, strips: int, bins: Array, scale: Array) -> None:
        self._count = len(bins)
        bins, scale = (np.pad(each, (0, -len(bins) % _BINS)) for each in (bins, scale))
        # Rows n and −n share a cosine and a sine, and so do lines k and −k.
        half = np.arange(rows // 2 + 1)
        lines = np.arange(len(half) + -len(half) % _LINES).reshape(-1, 1, _LINES)
        waves = np.exp(2j * np.pi * half[:, None] * lines / rows) * np.where(half == -half % rows, 0.5, 1)[:, None]
        line = np.minimum(bins % rows, -bins % rows)
        # A mirrored line is the conjugate, so its bin is worked out as a conjugate and turned back.
        signs = np.where(line == bins % rows, 1, -1)
        columns = np.arange(strips * _LANES).reshape(strips, 1, _LANES)
        twists = scale[:, None] * np.exp(-2j * np.pi * (signs * bins)[:, None] * columns / (rows * columns.size))
        self._plan = (
            rows,
            strips,
            np.ascontiguousarray(waves, np.complex64).view(f32),
            (_PAIR * line).astype(np.uint32),
            simd.aligned(np.stack([twists.real, twists.imag], axis=2)),
            np.stack([np.ones(len(bins)), signs], axis=1, dtype=f32),
            simd.aligned(np.zeros(2 * lines.size * _PAIR)),
        )

    @classmethod
    def if_quicker(cls, length: int, bins: Array, scale: Array) -> "ShortDft | None":
        """In the layout that takes the fewest steps, if there is one that takes few enough."""
        vectors, rest = divmod(length, _LANES)
        steps = {n: vectors**2 / (2 * n) + 8 * n * len(bins) for n in range(1, vectors + 1) if vectors % n == 0}
        if rest or steps[strips := min(steps, key=steps.__getitem__)] > _MOST_STEPS:
            return None
        return cls(vectors // strips, strips, bins, scale)

    def __call__(self, samples: Array) -> Array:
        """[frame, sample] of float32 to [frame, bin]. A frame of twice the length has its halves added first."""
        return _transform(samples, *self._plan)[:, : self._count]


@kernel
def _transform(
    samples: Array, rows: int, strips: int, waves: Array, starts: Array, twists: Array, signs: Array, scratch: Array
) -> Array:
    out = np.zeros((len(samples), 2 * len(starts)), f32)
    paired, lines = scratch[: len(scratch) // 2], scratch[len(scratch) // 2 :]
    for frame in range(len(samples)):
        for strip in range(strips):
            _pair_rows(samples, frame * samples.shape[1] + strip * _LANES, rows, strips * _LANES, paired)
            _down_columns(paired, waves, lines)
            for k in range(0, len(starts), _BINS):
                at = (strip * len(starts) + k) * _PAIR
                low, high = _four(lines, starts, k, twists, at), _four(lines, starts, k + 4, twists, at + 4 * _PAIR)
                parts = simd.add_pairs(low, high) * simd.load(signs, 2 * k, _LANES)
                simd.add_to(out, frame * out.shape[1] + 2 * k, parts)
    return out.view(np.complex64)


@inline
def _pair_rows(samples: Array, start: int, rows: int, columns: int, out: Array) -> None:
    """The sum and the difference of a strip's rows n and −n."""
    length = rows * columns
    for row in range(rows // 2 + 1):
        ours, theirs = start + row * columns, start + (rows - row if row else 0) * columns
        a, b = simd.load(samples, ours, _LANES), simd.load(samples, theirs, _LANES)
        if samples.shape[1] > length:
            a, b = a + simd.load(samples, length + ours, _LANES), b + simd.load(samples, length + theirs, _LANES)
        simd.store(out, row * _PAIR, a + b)
        simd.store(out, row * _PAIR + _LANES, a - b)


@inline
def _down_columns(paired: Array, waves: Array, out: Array) -> None:
    """Each line's sums of cosines and of sines."""
    for group in range(len(waves)):
        c0 = s0 = c1 = s1 = c2 = s2 = simd.zeros(_LANES)
        for row in range(waves.shape[1]):
            even, odd = simd.load(paired, row * _PAIR, _LANES), simd.load(paired, row * _PAIR + _LANES, _LANES)
            c0, s0 = c0 + waves[group, row, 0] * even, s0 + waves[group, row, 1] * odd
            c1, s1 = c1 + waves[group, row, 2] * even, s1 + waves[group, row, 3] * odd
            c2, s2 = c2 + waves[group, row, 4] * even, s2 + waves[group, row, 5] * odd
        for i, sums in enumerate((c0, s0, c1, s1, c2, s2)):
            simd.store(out, group * _LINES * _PAIR + i * _LANES, sums)


@inline
def _four(lines: Array, starts: Array, k: int, twists: Array, at: int) -> Any:
    """The real and imaginary parts of four bins, each still spread over two lanes."""
    a, b = _one(lines, starts[u64(k)], twists, at), _one(lines, starts[u64(k + 1)], twists, at + _PAIR)
    c = _one(lines, starts[u64(k + 2)], twists, at + 2 * _PAIR)
    d = _one(lines, starts[u64(k + 3)], twists, at + 3 * _PAIR)
    return simd.add_pairs(simd.add_pairs(a, b), simd.add_pairs(c, d))


@inline
def _one(lines: Array, line: Any, twists: Array, at: int) -> Any:
    cosines, sines = simd.load(lines, line, _LANES), simd.load(lines, line + _LANES, _LANES)
    real, imaginary = simd.load(twists, at, _LANES), simd.load(twists, at + _LANES, _LANES)
    return simd.add_pairs(cosines * real + sines * imaginary, cosines * imaginary - sines * real)
