"""A test stream whose values count up through the frames, and wrap at a prime.

Neighbouring frames therefore differ, and a stale, repeated or misplaced one shows.
"""

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel

PERIOD = 4093
_RAMP = np.arange(PERIOD, dtype=np.float32)


def fill(first: int, out: Array) -> None:
    """Fill float32 [frame, value] `out` with the frames of the ramp that are numbered from `first`.

    >>> fill(2046, frames := np.empty((2, 2), np.float32))
    >>> frames.tolist()
    [[4092.0, 0.0], [1.0, 2.0]]
    """
    _fill(_RAMP, first * out.shape[1] % PERIOD, out.reshape(-1))


def count_wrong(first: int, frames: Array) -> int:
    """Count the values of [frame, value], numbered from `first`, that differ from the ramp."""
    return _count_wrong(_RAMP, first * frames.shape[1] % PERIOD, frames.reshape(-1))


@kernel
def _fill(ramp: Array, phase: int, out: Array) -> None:
    for start in range(-phase, len(out), len(ramp)):
        values, wanted = out[max(start, 0) : start + len(ramp)], ramp[max(-start, 0) :]
        for i in range(len(values)):
            values[i] = wanted[i]


@kernel
def _count_wrong(ramp: Array, phase: int, frames: Array) -> int:
    total = 0
    for start in range(-phase, len(frames), len(ramp)):
        values, wanted, wrong = frames[max(start, 0) : start + len(ramp)], ramp[max(-start, 0) :], np.int32(0)
        for i in range(len(values)):
            wrong = np.int32(wrong + np.int32(values[i] != wanted[i]))
        total += int(wrong)
    return total
