"""The kernels of a hard decision: magnitudes, and the comparison of values with thresholds.

A ring receiver passes about a million frames a second through these, so each loop is written to vectorise.
"""

import numpy as np

from oamflow.core.stream import Array, freeze
from oamflow.numerics.kernel import inline, kernel

f32 = np.float32


def threshold_bits(values: Array, thresholds: Array, gray: bool) -> Array:
    """Label each of real [frame, value] by how many thresholds it exceeds, and return the bits as uint8 [frame, bit].

    `thresholds` is [window, 2ⁿ − 1] for labels of n bits. Its rows divide the frames into equal windows.

    >>> threshold_bits(np.array([[0.2, 2.1]]), np.array([[0.5, 1.5, 2.5]]), gray=True)
    array([[0, 0, 1, 1]], dtype=uint8)
    """
    depth = thresholds.shape[1].bit_length()
    bits = _threshold_bits(_read_only_rows(values, len(thresholds), f32), thresholds.astype(f32), depth, gray)
    return bits.reshape(len(values), values.shape[1] * depth)


def magnitudes(amplitudes: Array) -> Array:
    """The magnitude of each complex amplitude, as read-only float32. Real amplitudes keep their signs.

    >>> magnitudes(np.array([[3 - 4j]]))
    array([[5.]], dtype=float32)
    """
    if amplitudes.dtype.kind == "c":
        amplitudes = _magnitudes(_read_only_rows(amplitudes, 1, np.complex64).view(f32)).reshape(amplitudes.shape)
    return _read_only_rows(amplitudes, 1, f32).reshape(amplitudes.shape)


def _read_only_rows(values: Array, count: int, dtype: type) -> Array:
    """Reshape to `count` contiguous rows. Numba would compile a kernel a second time for a writable array."""
    return freeze(np.ascontiguousarray(values, dtype).reshape(count, -1))


@kernel
def _magnitudes(parts: Array) -> Array:
    """`parts` is a single row of interleaved real and imaginary parts."""
    out = np.empty(parts.size // 2, f32)
    for i in range(len(out)):
        real, imag = abs(parts[0, 2 * i]), abs(parts[0, 2 * i + 1])
        # Very large and very small numbers are scaled, so that float32 can hold their squares.
        large, small = real + imag > f32(2.0**60), real + imag < f32(2.0**-60)
        scale = f32(2.0**-80) if large else f32(2.0**80) if small else f32(1)
        back = f32(2.0**80) if large else f32(2.0**-80) if small else f32(1)
        real, imag = real * scale, imag * scale
        out[i] = np.sqrt(real * real + imag * imag) * back
    return out


@kernel
def _threshold_bits(values: Array, thresholds: Array, bits: int, gray: bool) -> Array:
    """Take values as [window, value] and thresholds as [window, threshold], and return [window, bit]."""
    count = values.shape[1]
    out, ranks = np.empty((len(values), count * bits), np.uint8), np.empty(count, np.uint8)
    for window in range(len(values)):
        lowest, rank = thresholds[window, 0], out[window] if bits == 1 else ranks
        for i in range(count):
            rank[i] = values[window, i] > lowest
        for threshold in thresholds[window, 1:]:
            for i in range(count):
                rank[i] += values[window, i] > threshold
        # With a constant number of bits, each of these loops vectorises.
        if bits == 2:
            _write_labels(ranks, 2, gray, out[window])
        elif bits == 4:
            _write_labels(ranks, 4, gray, out[window])
        elif bits > 1:
            _write_labels(ranks, bits, gray, out[window])
    return out


@inline
def _write_labels(ranks: Array, bits: int, gray: bool, out: Array) -> None:
    for i in range(len(ranks)):
        label = ranks[i] ^ (ranks[i] >> 1) if gray else ranks[i]
        for place in range(bits):
            out[np.uint64(i * bits + place)] = label >> (bits - 1 - place) & 1
