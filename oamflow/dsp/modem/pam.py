"""Pulse-amplitude modulation: bits to levels and back."""

import numpy as np

from oamflow.core.stream import Array, freeze
from oamflow.numerics.kernel import inline, kernel

f32 = np.float32


class Pam:
    """Evenly spaced `levels`, each labelled with bits, most significant first.

    >>> Pam(np.linspace(0, 3, 4), gray=True).modulate(np.array([[0, 0, 0, 1, 1, 1, 1, 0]]))
    array([[0., 1., 2., 3.]], dtype=float32)
    """

    def __init__(self, levels: Array, gray: bool) -> None:
        self.levels = levels
        self.bits = len(levels).bit_length() - 1
        rank = np.arange(len(levels))
        labels = rank ^ (rank >> 1) if gray else rank
        self._by_label = levels[np.argsort(labels)].astype(np.float32)
        self._gray, self._thresholds = gray, (levels[:-1] + levels[1:]) / 2

    def modulate(self, bits: Array) -> Array:
        """[frame, bit] to [frame, mode]."""
        labels = bits[:, :: self.bits].astype(np.uint8)
        for place in range(1, self.bits):
            labels = 2 * labels + bits[:, place :: self.bits].astype(np.uint8)
        return self._by_label.take(labels)

    def decide(self, values: Array, gain: float | Array = 1.0) -> Array:
        """The bits of the nearest of `gain * levels`: real [frame, mode] to uint8 [frame, bit].

        Several gains divide the frames between them in equal windows.
        """
        thresholds = np.multiply.outer(gain, self._thresholds).astype(f32).reshape(-1, len(self._thresholds))
        bits = _decide(_rows(values, len(thresholds), f32), thresholds, self.bits, self._gray)
        return bits.reshape(len(values), values.shape[1] * self.bits)


def magnitudes(amplitudes: Array) -> Array:
    """The size of each complex amplitude, as read-only float32. Real ones keep their values.

    >>> magnitudes(np.array([[3 - 4j]]))
    array([[5.]], dtype=float32)
    """
    if amplitudes.dtype.kind == "c":
        amplitudes = _magnitudes(_rows(amplitudes, 1, np.complex64).view(f32)).reshape(amplitudes.shape)
    return _rows(amplitudes, 1, f32).reshape(amplitudes.shape)


def _rows(values: Array, count: int, dtype: type) -> Array:
    """As so many rows. They are always read-only, since a kernel would be compiled for each kind of array."""
    return freeze(np.ascontiguousarray(values, dtype).reshape(count, -1))


@kernel
def _magnitudes(parts: Array) -> Array:
    """From one row of real and imaginary parts in turn."""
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
def _decide(values: Array, thresholds: Array, bits: int, gray: bool) -> Array:
    """[window, value] and [window, threshold] to [window, bit]."""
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
