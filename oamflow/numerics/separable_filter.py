"""Resample or filter an image, one axis after the other."""

from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import inline, kernel

f32 = np.float32
_STRIP_ROWS = 64


class Taps(NamedTuple):
    """A linear filter along one axis: output i is Σₖ weights[i, k] · input[first[i] + k].

    Beyond the ends of the input, its first and last samples repeat.
    """

    first: Array
    weights: Array


def apply_taps(image: Array, down: Taps, across: Taps) -> Array:
    """Filter an image [y, x] by `down` along y and by `across` along x. Returns float32 [y, x] of their outputs."""
    out = np.empty((len(down.first), len(across.first)), f32)
    taps = down.first, down.weights.astype(f32), across.first, across.weights.astype(f32)
    _apply(np.ascontiguousarray(image, f32), *taps, out)
    return out


@kernel
def _apply(image: Array, top: Array, down: Array, left: Array, across: Array, out: Array) -> None:
    """Filter a strip of rows at a time. It is transposed between the passes, so that both add contiguous lines."""
    line, transposed = np.empty(image.shape[1], f32), np.zeros((image.shape[1], _STRIP_ROWS), f32)
    column = np.empty(_STRIP_ROWS, f32)
    for start in range(0, len(out), _STRIP_ROWS):
        strip = out[start : start + _STRIP_ROWS]
        for y in range(len(strip)):
            _add_lines(image, top[start + y], down[start + y], line)
            for x in range(len(line)):
                transposed[x, y] = line[x]
        for x in range(strip.shape[1]):
            _add_lines(transposed, left[x], across[x], column)
            for y in range(len(strip)):
                strip[y, x] = column[y]


@inline
def _add_lines(lines: Array, first: int, weights: Array, total: Array) -> None:
    for i in range(len(total)):
        total[i] = 0
    for tap in range(len(weights)):
        weight, row = weights[tap], np.uint64(min(max(first + tap, 0), len(lines) - 1))
        for i in range(len(total)):
            total[i] += weight * lines[row, i]
