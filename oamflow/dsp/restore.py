"""Orthogonality restoration: centre an intensity on zero (Eq. 11 and 13)."""

from typing import Literal, TypeAlias

import numpy as np

from oamflow.core.stream import Array

Subtract: TypeAlias = Literal["mean", "half_max"]


def restore(samples: Array, subtract: Subtract, black: float) -> Array:
    """Restore [frame, azimuth] samples that were taken at one radius.

    >>> restore(np.array([[10, 12, 10, 18]]), "half_max", black=10)
    array([[-4., -2., -4.,  4.]], dtype=float32)
    """
    restored = samples.astype(np.float32)
    restored -= (restored.mean(axis=1) if subtract == "mean" else (restored.max(axis=1) + black) / 2)[:, None]
    return restored
