"""Gaussian noise that is correlated in time or space: white noise on a lattice, filtered by a Gaussian."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.numerics.random import draw, gaussian
from oamflow.numerics.separable_filter import Taps

# In frames. Below it, neighbouring frames correlate by under 1e-7, and are drawn independently.
_MIN_CORRELATION = 0.25


def gaussian_taps(positions: Array) -> Taps:
    """The filter from white noise on the integers to unit-variance noise at `positions`, correlated as exp(-d²/4)."""
    first = np.floor(positions).astype(np.int64) - 4
    weights = np.exp(-((positions[:, None] - first[:, None] - np.arange(10)) ** 2) / 2)
    return Taps(first, weights / np.sqrt((weights**2).sum(axis=1, keepdims=True)))


def noise_in_time(key: int, seq: Array, count: int, correlation: float = 0) -> Array:
    """Standard normal values [frame, count] for the frames numbered `seq`.

    Each column has the autocorrelation exp(-(lag/correlation)²), with `correlation` in frames.
    """
    if correlation < _MIN_CORRELATION:
        return _normals(np.uint64(key), seq, count)
    first, weights = gaussian_taps(2 * seq / correlation)
    terms = (weights[:, tap, None] * _normals(np.uint64(key), first + 4 + tap, count) for tap in range(10))
    return np.asarray(sum(terms))


def draw_weights(number: int, correlation: float) -> list[tuple[int, float]]:
    """The independent draws to add for frame `number`, as (draw's number, weight), to correlate it with others.

    The sum has unit variance, and the autocorrelation exp(-(lag/correlation)²), with `correlation` in frames.
    """
    if correlation < _MIN_CORRELATION:
        return [(number, 1.0)]
    first, weights = gaussian_taps(np.array([2 * number / correlation]))
    return list(enumerate(weights[0].tolist(), int(first[0]) + 4))


def white_noise_lattice(rng: np.random.Generator, reach: int) -> Array:
    """Complex white noise [y, x] on the integers from -`reach` to `reach`. Both parts are standard normal.

    The values are drawn from the middle outwards, so a greater `reach` keeps those of a smaller one.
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
