"""Shared memory for one edge's large payloads.

The sender lends stretches of it, and uses one again only when the last array on it has gone at both ends.
When none is free, frames go through the socket, so a reader that is slow, keeps its frames or dies can
neither block the sender nor see a frame change. The memory has no name: it goes with its last process.
"""

import math
import mmap
import os
import weakref
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array, Spec

SMALLEST = 2**15  # In bytes. A socket carries less than this as quickly.
_ALIGNMENT = 64
_NAME = "oamflow-frames"


class _Mapping:
    """Arrays on mapped memory, and word of when each has gone."""

    def __init__(self, memory: mmap.mmap, spec: Spec) -> None:
        self._memory, self._spec = memory, spec
        self._watched: dict[int, tuple[weakref.ref[Array], int]] = {}  # By the array's id, with its offset.
        self._gone: deque[int] = deque()

    def _frames(self, at: int, count: int) -> Array:
        def forget(_: Any) -> None:
            self._gone.append(self._watched.pop(key)[1])

        # NumPy makes this the base of every view, so it lives for as long as any does.
        base = np.frombuffer(self._memory, self._spec.dtype, count * math.prod(self._spec.shape), at)
        self._watched[key := id(base)] = weakref.ref(base, forget), at
        return base.reshape(count, *self._spec.shape)

    def unused(self) -> list[int]:
        """The offsets of the arrays that have gone since the last call."""
        return [self._gone.popleft() for _ in range(len(self._gone))]


class SharedMemoryWriter(_Mapping):
    """The sender's end. Raises OSError where there is no shared memory."""

    def __init__(self, spec: Spec, size: int) -> None:
        if not hasattr(os, "memfd_create"):
            raise OSError("this system has no memfd_create")
        self._file = os.fdopen(os.memfd_create(_NAME), "rb")
        self._reserved = 0
        self._taken: dict[int, int] = {}  # Where each stretch starts and stops.
        self._lent: dict[int, Array] = {}
        self._size = size
        self.path = f"/proc/{os.getpid()}/fd/{self._file.fileno()}"
        os.ftruncate(self._file.fileno(), size)
        super().__init__(mmap.mmap(self._file.fileno(), size), spec)

    def empty(self, count: int) -> Array | None:
        """Room for so many frames, as low down as it fits, so that few pages are ever touched."""
        for at in self.unused():
            del self._taken[at]
        at, size = 0, count * self._spec.frame_bytes
        for start in sorted(self._taken):
            if start - at >= size:
                break
            at = self._taken[start]
        stop = at + size + -size % _ALIGNMENT
        if size < SMALLEST or not self._reserve(stop):
            return None
        self._taken[at] = stop
        return self._frames(at, count)

    def lend(self, frames: Array) -> int | None:
        """Where the receiver finds these frames. They are copied, unless they came from `empty` and are read-only."""
        base = frames.base
        if frames.flags.writeable or base is None or id(base) not in self._watched or frames.size != base.size:
            if (copy := self.empty(len(frames))) is None:
                return None
            copy[...] = frames
            frames = copy
        at = self._watched[id(frames.base)][1]
        if at in self._lent:  # A block has given the same array twice.
            return None
        self._lent[at] = frames
        return at

    def take_back(self, offsets: list[int]) -> None:
        for at in offsets:
            self._lent.pop(at, None)

    def _reserve(self, stop: int) -> bool:
        """Claim the pages first: touching one that the system cannot give would kill the process."""
        if self._reserved < stop <= self._size:
            try:
                os.posix_fallocate(self._file.fileno(), self._reserved, stop - self._reserved)
                self._reserved = stop
            except OSError:
                self._size = self._reserved
        return stop <= self._reserved


class SharedMemoryReader(_Mapping):
    """The receiver's end, which can only read. Raises OSError if the sender's memory is out of its reach."""

    def __init__(self, spec: Spec, path: str) -> None:
        if not str(Path(path).readlink()).startswith(f"/memfd:{_NAME}"):
            raise OSError(f"{path} is not an edge's memory")
        with Path(path).open("rb") as file:
            super().__init__(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), spec)

    def borrow(self, at: int, count: int) -> Array:
        if at % _ALIGNMENT or at + count * self._spec.frame_bytes > len(self._memory):
            raise ValueError(f"{count} frames at {at} are not in the shared memory")
        return self._frames(at, count)
