"""Orthogonality restoration: centre an intensity on zero (Eq. 11 and 13)."""

from typing import Literal, TypeAlias

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel

OffsetMethod: TypeAlias = Literal["mean", "half_max"]


def restore(samples: Array, subtract: OffsetMethod, black: float, out: Array) -> Array:
    """Restore [frame, azimuth] samples that were taken at one radius, into `out`.

    >>> restore(np.array([[10, 12, 10, 18]]), "half_max", black=10, out=np.empty((1, 4), np.float32))
    array([[-4., -2., -4.,  4.]], dtype=float32)
    """
    if subtract == "mean":
        _less_mean(np.ascontiguousarray(samples), out)  # Another layout would be summed in another order.
    else:
        out[:] = samples
        out -= (out.max(axis=1, keepdims=True) + black) / 2
    return out


@kernel
def _less_mean(samples: Array, out: Array) -> None:
    for frame in range(len(out)):
        total = np.float32(0)
        for k in range(out.shape[1]):
            total += np.float32(samples[frame, k])
        mean = total / np.float32(out.shape[1])
        for k in range(out.shape[1]):
            out[frame, k] = np.float32(samples[frame, k]) - mean
