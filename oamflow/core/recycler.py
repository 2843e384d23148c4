"""Reuse the memory of large arrays. Fresh memory costs a page fault for every few kilobytes that are written."""

import math
import weakref
from typing import Any

import numpy as np

from oamflow.core.stream import Array

_SMALLEST_BYTES = 2**16  # For less, the allocator is as quick.
_BUFFERS_KEPT = 16
_ALIGNMENT = 64


def keep_freed_memory() -> None:
    """Free one large allocation. That makes glibc keep smaller ones, and not fault in new pages for each frame."""
    np.empty(30 * 2**20, np.uint8)


class Recycler:
    """Allocates arrays, in the memory of earlier ones once no view of those is left."""

    def __init__(self) -> None:
        self._buffers: list[tuple[Array, weakref.ref[Array]]] = []  # Bytes, and the array that uses them.

    def take(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        """An array that holds zeros, or whatever an earlier array left in its memory."""
        if (size := math.prod(shape) * dtype.itemsize) < _SMALLEST_BYTES:
            return np.zeros(shape, dtype)
        for i, (memory, user) in enumerate(self._buffers):
            if len(memory) >= size and user() is None:
                del self._buffers[i]
                break
        else:
            memory = np.zeros(size + _ALIGNMENT, np.uint8)
            memory = memory[-memory.ctypes.data % _ALIGNMENT :][:size]
        base = np.frombuffer(memory.data, dtype, math.prod(shape))  # NumPy makes this the base of every view.
        self._buffers = [(memory, weakref.ref(base)), *self._buffers[: _BUFFERS_KEPT - 1]]
        return base.reshape(shape)
