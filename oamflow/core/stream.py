"""What flows along an edge: a `Spec` once, then batches of frames."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from oamflow.core.plain import plain

Array: TypeAlias = NDArray[Any]

MAX_FRAME_BYTES = 256 * 2**20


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
        set_field = self.__dict__.__setitem__  # Frozen to everyone else.
        set_field("kind", kind)
        set_field("dtype", np.dtype(dtype).newbyteorder("="))
        set_field("shape", tuple(map(operator.index, shape)))
        set_field("meta", plain(meta or {}))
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
        """The size of one frame."""
        return math.prod(self.shape) * self.dtype.itemsize

    def derive(self, kind: str, dtype: DTypeLike, shape: Sequence[int], **meta: Any) -> Spec:
        """The spec of a stream made from this one. It keeps the nominal values, and adds `meta`."""
        return Spec(kind, dtype, shape, {**self.meta, **meta})


@dataclass(frozen=True, eq=False, slots=True)
class Batch:
    """Frames of one stream, in order.

    `data[i]` is a frame, `seq[i]` its number and `time[i]` when its source gave it, in nanoseconds
    since 1970. Numbers rise, and a gap means lost frames. `tags` maps a few numbers to dicts.
    """

    data: Array
    seq: Array
    time: Array
    tags: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.seq)

    def __getitem__(self, which: slice | Array) -> Batch:
        """The frames that a slice or a mask selects, with their numbers, times and tags."""
        seq = self.seq[which]
        tags = {n: self.tags[n] for n in seq.tolist() if n in self.tags} if self.tags else {}
        return Batch(self.data[which], seq, self.time[which], tags)

    def with_data(self, data: Array) -> Batch:
        """Other frames under the same numbers, times and tags."""
        return Batch(data, self.seq, self.time, self.tags)

    @staticmethod
    def concatenate(batches: Sequence[Batch]) -> Batch:
        """Successive batches as one."""
        if len(batches) == 1:
            return batches[0]
        return Batch(
            np.concatenate([batch.data for batch in batches]),
            np.concatenate([batch.seq for batch in batches]),
            np.concatenate([batch.time for batch in batches]),
            {n: tag for batch in batches for n, tag in batch.tags.items()},
        )


def blank_batch(spec: Spec) -> Batch:
    """One frame of zeros. Processing it loads a block's kernels before the stream starts."""
    zero = np.zeros(1, np.int64)
    return read_only(Batch(np.zeros((1, *spec.shape), spec.dtype), zero, zero))


def read_only(batch: Batch) -> Batch:
    """Lock a batch's arrays, which several blocks may share."""
    for array in (batch.data, batch.seq, batch.time):
        array.setflags(write=False)
    return batch


def freeze(array: Array) -> Array:
    """Promise that a block will not change what it gives, so that it is handed on without a copy."""
    array.flags.writeable = False
    return array


def renumbered(batch: Batch, numbers: Array) -> Batch:
    """The same frames under other numbers, each with its tags."""
    tags = {int(numbers[np.searchsorted(batch.seq, number)]): tag for number, tag in batch.tags.items()}
    return Batch(batch.data, numbers, batch.time, tags)


def runs(seq: Array) -> list[slice]:
    """The stretches of rising numbers that have no gap.

    >>> runs(np.array([0, 1, 5]))
    [slice(0, 2, None), slice(2, 3, None)]
    """
    if len(seq) == 0:
        return []
    if seq[-1] - seq[0] == len(seq) - 1:
        return [slice(0, len(seq))]
    starts = [0, *(np.flatnonzero(np.diff(seq) > 1) + 1).tolist()]
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(seq)], strict=True)]
