"""Orthogonality restoration: subtract half the maximum (Eq. 11) or the mean (Eq. 13) to centre a profile on zero."""

from typing import Literal, TypeAlias

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel

OffsetMethod: TypeAlias = Literal["mean", "half_max"]


def restore(samples: Array, subtract: OffsetMethod, black: float, out: Array) -> Array:
    """Restore `samples` [frame, azimuth] that were taken at one radius. Fills and returns the float32 array `out`.

    Half the maximum is measured from the dark level `black`, in counts.

    >>> restore(np.array([[10, 12, 10, 18]]), "half_max", black=10, out=np.empty((1, 4), np.float32))
    array([[-4., -2., -4.,  4.]], dtype=float32)
    """
    if subtract == "mean":
        _subtract_mean(np.ascontiguousarray(samples), out)  # Another memory layout would round differently.
    else:
        out[:] = samples
        out -= (out.max(axis=1, keepdims=True) + black) / 2
    return out


@kernel
def _subtract_mean(samples: Array, out: Array) -> None:
    for frame in range(len(out)):
        total = np.float32(0)
        for k in range(out.shape[1]):
            total += np.float32(samples[frame, k])
        mean = total / np.float32(out.shape[1])
        for k in range(out.shape[1]):
            out[frame, k] = np.float32(samples[frame, k]) - mean
