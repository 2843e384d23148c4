"""What flows along an edge: a `Spec` once, then batches of frames."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import time_ns
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from oamflow.core.plain import plain

Array: TypeAlias = NDArray[Any]

MAX_FRAME_BYTES = 256 * 2**20
_set_field = object.__setattr__  # A frozen dataclass refuses ordinary assignment.


@dataclass(frozen=True, init=False)
class Spec:
    """What every frame of a stream is.

    `kind` says what the numbers mean, such as "bits" or "image". `shape` is that of one frame.
    `meta` holds the nominal values that a bench would know, as plain data.
    """

    kind: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    meta: Mapping[str, Any]

    def __init__(
        self, kind: str, dtype: DTypeLike, shape: Sequence[int], meta: Mapping[str, Any] | None = None
    ) -> None:
        _set_field(self, "kind", kind)
        _set_field(self, "dtype", np.dtype(dtype).newbyteorder("="))
        _set_field(self, "shape", tuple(map(operator.index, shape)))
        _set_field(self, "meta", plain(meta or {}))
        if self.dtype.kind not in "biufc":
            raise ValueError(f"frames must hold numbers, not {self.dtype}")
        if any(length < 1 for length in self.shape):
            raise ValueError(f"a frame of shape {self.shape} holds nothing")
        if self.frame_bytes > MAX_FRAME_BYTES:
            raise ValueError(
                f"a frame of {self} takes {self.frame_bytes / 2**20:,.0f} MiB; "
                f"the limit is {MAX_FRAME_BYTES // 2**20} MiB"
            )

    def __str__(self) -> str:
        return f"{self.kind} {self.dtype}[{' × '.join(map(str, self.shape))}]"

    @property
    def frame_bytes(self) -> int:
        """The size of one frame, in bytes."""
        return math.prod(self.shape) * self.dtype.itemsize

    def derive(self, kind: str, dtype: DTypeLike, shape: Sequence[int], **meta: Any) -> Spec:
        """The spec of a stream made from this one. It keeps the nominal values, and adds `meta`."""
        return Spec(kind, dtype, shape, {**self.meta, **meta})


class DefaultTimes(np.ndarray[Any, Any]):
    """The times of a `Batch` that was made without any. The runtime replaces them with those of the block's input."""


@dataclass(frozen=True, eq=False, slots=True, init=False)
class Batch:
    """Frames of one stream, in order.

    `data[i]` is a frame, `seq[i]` its number and `time[i]` when its source gave it, in nanoseconds
    since 1970. Numbers rise, and a gap means lost frames. `tags` maps the numbers of some frames to dicts.

    `time` may be left out. A source's frames are then stamped with the present, and another block's with the times of
    its input.
    """

    data: Array
    seq: Array
    time: Array
    tags: Mapping[int, Mapping[str, Any]]

    def __init__(
        self, data: Array, seq: Array, time: Array | None = None, tags: Mapping[int, Mapping[str, Any]] | None = None
    ) -> None:
        _set_field(self, "data", data)
        _set_field(self, "seq", seq)
        _set_field(self, "time", np.full(len(seq), time_ns()).view(DefaultTimes) if time is None else time)
        _set_field(self, "tags", {} if tags is None else tags)

    def __len__(self) -> int:
        return len(self.seq)

    def __getitem__(self, which: slice | Array) -> Batch:
        """The frames that a slice or a mask selects, with their numbers, times and tags."""
        seq = self.seq[which]
        tags = {n: self.tags[n] for n in seq.tolist() if n in self.tags} if self.tags else {}
        return Batch(self.data[which], seq, self.time[which], tags)

    def with_data(self, data: Array) -> Batch:
        """A batch of the frames `data`, with this batch's numbers, times and tags."""
        return Batch(data, self.seq, self.time, self.tags)

    def renumbered(self, seq: Array) -> Batch:
        """The same frames under the numbers `seq`. Each frame keeps its time and its tags."""
        tags = {int(seq[np.searchsorted(self.seq, number)]): tag for number, tag in self.tags.items()}
        return Batch(self.data, seq, self.time, tags)

    def split_at_gaps(self) -> list[Batch]:
        """This batch as batches of consecutive frames, cut wherever frames were lost."""
        parts = runs(self.seq)
        return [self] if len(parts) == 1 else [self[part] for part in parts]

    @staticmethod
    def empty(spec: Spec) -> Batch:
        """A batch of no frames, with the type and frame shape of `spec`."""
        return Batch(np.zeros((0, *spec.shape), spec.dtype), np.zeros(0, np.int64), np.zeros(0, np.int64))

    @staticmethod
    def concatenate(batches: Sequence[Batch]) -> Batch:
        """Join successive batches of one stream into one."""
        if len(batches) == 1:
            return batches[0]
        return Batch(
            np.concatenate([batch.data for batch in batches]),
            np.concatenate([batch.seq for batch in batches]),
            np.concatenate([batch.time for batch in batches]),
            {n: tag for batch in batches for n, tag in batch.tags.items()},
        )


def blank_batch(spec: Spec) -> Batch:
    """A read-only batch that holds one frame of zeros, numbered 0."""
    zero = np.zeros(1, np.int64)
    return read_only(Batch(np.zeros((1, *spec.shape), spec.dtype), zero, zero))


def read_only(batch: Batch) -> Batch:
    """Make a batch's arrays read-only, since several blocks may share them, and return the batch."""
    for array in (batch.data, batch.seq, batch.time):
        array.setflags(write=False)
    return batch


def freeze(array: Array) -> Array:
    """Make an array read-only and return it. The runtime hands such frames on without copying them."""
    array.flags.writeable = False
    return array


def runs(seq: Array) -> list[slice]:
    """The slices that cut rising frame numbers into runs of consecutive ones.

    >>> runs(np.array([0, 1, 5]))
    [slice(0, 2, None), slice(2, 3, None)]
    """
    if len(seq) == 0:
        return []
    if seq[-1] - seq[0] == len(seq) - 1:
        return [slice(0, len(seq))]
    starts = [0, *(np.flatnonzero(np.diff(seq) > 1) + 1).tolist()]
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(seq)], strict=True)]
