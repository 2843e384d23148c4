"""Use the memory of large arrays again. Fresh memory costs a page fault for every few kilobytes that are written."""

import math
import weakref
from typing import Any

import numpy as np

from oamflow.core.stream import Array

_SMALLEST = 2**16  # In bytes. The allocator is as quick for less.
_KEPT = 16
_ALIGNMENT = 64


class Recycler:
    """Gives arrays that hold zeros, or whatever was in one of its earlier ones of which no view is left."""

    def __init__(self) -> None:
        self._lent: list[tuple[Array, weakref.ref[Array]]] = []  # Each stretch of bytes, and the array on it.

    def take(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        if (size := math.prod(shape) * dtype.itemsize) < _SMALLEST:
            return np.zeros(shape, dtype)
        for i, (memory, user) in enumerate(self._lent):
            if len(memory) >= size and user() is None:
                del self._lent[i]
                break
        else:
            memory = np.zeros(size + _ALIGNMENT, np.uint8)
            memory = memory[-memory.ctypes.data % _ALIGNMENT :][:size]
        base = np.frombuffer(memory.data, dtype, math.prod(shape))  # NumPy makes this the base of every view.
        self._lent = [(memory, weakref.ref(base)), *self._lent[: _KEPT - 1]]
        return base.reshape(shape)
