"""Gaussian noise that is smooth in time or space: white noise on a lattice, under a Gaussian kernel."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.numerics.random import draw, gaussian
from oamflow.numerics.separable_filter import Taps

_UNRELATED = 0.25  # A correlation at which neighbours would be alike to 1e-7.


def gaussian_taps(positions: Array) -> Taps:
    """Turn white noise on the integers into noise of unit variance with the correlation exp(-d²/4)."""
    first = np.floor(positions).astype(np.int64) - 4
    weights = np.exp(-((positions[:, None] - first[:, None] - np.arange(10)) ** 2) / 2)
    return Taps(first, weights / np.sqrt((weights**2).sum(axis=1, keepdims=True)))


def noise_in_time(key: int, seq: Array, count: int, correlation: float = 0) -> Array:
    """`count` standard normal values for each frame, with the correlation exp(-(lag/correlation)²)."""
    if correlation < _UNRELATED:
        return _normals(np.uint64(key), seq, count)
    first, weights = gaussian_taps(2 * seq / correlation)
    terms = (weights[:, tap, None] * _normals(np.uint64(key), first + 4 + tap, count) for tap in range(10))
    return np.asarray(sum(terms))


def draw_weights(number: int, correlation: float) -> list[tuple[int, float]]:
    """The numbered draws that give one frame that same correlation, and their weights."""
    if correlation < _UNRELATED:
        return [(number, 1.0)]
    first, weights = gaussian_taps(np.array([2 * number / correlation]))
    return list(enumerate(weights[0].tolist(), int(first[0]) + 4))


def lattice(rng: np.random.Generator, reach: int) -> Array:
    """Complex values, standard normal in both parts, on the integers up to `reach` either side of the middle.

    They are drawn from the middle outwards, so a greater `reach` only adds to them.
    """
    steps = np.arange(-reach, reach + 1)
    a = 2 * np.abs(steps) - (steps < 0)
    b = a[:, None]
    draws = rng.standard_normal((len(steps) ** 2, 2), np.float32).view(np.complex64)[:, 0]
    return np.asarray(draws[np.where(a >= b, a * a + a + b, b * b + a)])


@kernel
def _normals(key: np.uint64, numbers: Array, count: int) -> Array:
    out = np.empty((len(numbers), count + count % 2), np.float32)
    for i in range(len(numbers)):
        gaussian(draw(key, numbers[i]), 0, out[i])
    return out[:, :count]
