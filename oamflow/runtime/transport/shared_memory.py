"""Shared memory for the large batches of one substream.

The sender allocates regions of it, and reuses one only when no array refers to it in either process. When no region is
free, frames go through the socket. So a receiver that is slow, keeps its frames or dies can neither block the sender
nor see a frame change. The memory has no name in the file system, and is freed with the last process that maps it.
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

MIN_SHARED_BYTES = 2**15  # A socket carries a smaller batch just as quickly.
_ALIGNMENT = 64
_NAME = "oamflow-frames"


class _MappedFrames:
    """Makes arrays of frames on mapped memory, and records when each is garbage-collected."""

    def __init__(self, memory: mmap.mmap, spec: Spec) -> None:
        self._memory, self._spec = memory, spec
        self._arrays: dict[int, tuple[weakref.ref[Array], int]] = {}  # By the array's id, with its offset.
        self._freed: deque[int] = deque()

    def _map_frames(self, offset: int, count: int) -> Array:
        def forget(_: Any) -> None:
            self._freed.append(self._arrays.pop(key)[1])

        # NumPy makes this the base of every view, so it lives for as long as any does.
        base = np.frombuffer(self._memory, self._spec.dtype, count * math.prod(self._spec.shape), offset)
        self._arrays[key := id(base)] = weakref.ref(base, forget), offset
        return base.reshape(count, *self._spec.shape)

    def take_freed(self) -> list[int]:
        """Return the offsets of the arrays that have been garbage-collected since the last call."""
        return [self._freed.popleft() for _ in range(len(self._freed))]


class SharedMemoryWriter(_MappedFrames):
    """The sender's end: `size` bytes, which the receiver opens at `path`. Raises OSError if it cannot be made."""

    def __init__(self, spec: Spec, size: int) -> None:
        if not hasattr(os, "memfd_create"):
            raise OSError("this system has no memfd_create")
        self._file = os.fdopen(os.memfd_create(_NAME), "rb")
        self._reserved = 0
        self._regions: dict[int, int] = {}  # The stop of each allocated region, by its start.
        self._shared: dict[int, Array] = {}  # Keeps alive the arrays that the receiver is using, by offset.
        self._size = size
        self.path = f"/proc/{os.getpid()}/fd/{self._file.fileno()}"
        os.ftruncate(self._file.fileno(), size)
        super().__init__(mmap.mmap(self._file.fileno(), size), spec)

    def allocate(self, count: int) -> Array | None:
        """Return an uninitialised array of `count` frames, or None if it is too small to share or does not fit.

        It takes the lowest region that fits, so that few pages are ever touched.
        """
        for offset in self.take_freed():
            del self._regions[offset]
        offset, size = 0, count * self._spec.frame_bytes
        for start in sorted(self._regions):
            if start - offset >= size:
                break
            offset = self._regions[start]
        stop = offset + size + -size % _ALIGNMENT
        if size < MIN_SHARED_BYTES or not self._reserve(stop):
            return None
        self._regions[offset] = stop
        return self._map_frames(offset, count)

    def share(self, frames: Array) -> int | None:
        """Return the offset at which the receiver can read these frames, or None if they must go by the socket.

        The frames are copied, unless they are a whole array from `allocate` and are read-only.
        """
        base = frames.base
        if frames.flags.writeable or base is None or id(base) not in self._arrays or frames.size != base.size:
            if (copy := self.allocate(len(frames))) is None:
                return None
            copy[...] = frames
            frames = copy
        offset = self._arrays[id(frames.base)][1]
        if offset in self._shared:  # A block has returned the same array twice.
            return None
        self._shared[offset] = frames
        return offset

    def release(self, offsets: list[int]) -> None:
        """Record that the receiver has finished with the frames at these offsets."""
        for offset in offsets:
            self._shared.pop(offset, None)

    def _reserve(self, stop: int) -> bool:
        """Reserve the pages below `stop`, and return whether it worked. Touching a missing page kills the process."""
        if self._reserved < stop <= self._size:
            try:
                os.posix_fallocate(self._file.fileno(), self._reserved, stop - self._reserved)
                self._reserved = stop
            except OSError:
                self._size = self._reserved
        return stop <= self._reserved


class SharedMemoryReader(_MappedFrames):
    """The receiver's end, which is read-only. Raises OSError if it cannot open the sender's memory at `path`."""

    def __init__(self, spec: Spec, path: str) -> None:
        if not str(Path(path).readlink()).startswith(f"/memfd:{_NAME}"):
            raise OSError(f"{path} is not an edge's memory")
        with Path(path).open("rb") as file:
            super().__init__(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), spec)

    def read(self, offset: int, count: int) -> Array:
        """Return a view of the `count` frames at a byte offset."""
        if offset % _ALIGNMENT or offset + count * self._spec.frame_bytes > len(self._memory):
            raise ValueError(f"{count} frames at {offset} are not in the shared memory")
        return self._map_frames(offset, count)
