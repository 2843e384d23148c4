"""Which axes of a bare array are its frames, and which of a file's arrays is meant."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamflow.core.errors import unknown
from oamflow.core.stream import Array
from oamflow.formats.frames import CHUNK_BYTES, Frames, Reading, Unreadable, check_frame, cut_short, dimensions
from oamflow.formats.guess import image_or_ring, rows_to_judge

_SMALLEST = 64  # Values in an array that could be frames, rather than a setting.


@dataclass(frozen=True)
class Stack:
    """An array in a file. `take(axis, start, stop)` reads a slab, which is thinner if the file ends early."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[int, int, int], Array]
    slowest: int | None = None  # The axis along which a slab is one stretch of the file, if there is one.

    @staticmethod
    def of(array: Any) -> "Stack":
        """From anything that can be sliced."""
        return Stack(array.shape, array.dtype, lambda axis, a, b: array[(*[slice(None)] * axis, slice(a, b))])

    def transposed(self) -> "Stack":
        """For data that was stored column by column."""
        last = len(self.shape) - 1
        slowest = None if self.slowest is None else last - self.slowest
        return Stack(self.shape[::-1], self.dtype, lambda axis, a, b: self.take(last - axis, a, b).T, slowest)


def choose(shapes: Mapping[str, tuple[int, ...]], reading: Reading) -> str:
    """The name of the array that was asked for, or of the only one that could hold frames."""
    if reading.dataset:
        if (name := reading.dataset.strip("/")) not in shapes:
            raise Unreadable(unknown("`dataset`", name, shapes))
        return name
    large = [name for name, shape in shapes.items() if math.prod(shape) >= _SMALLEST]
    found = [name for name in large if sum(length > 1 for length in shapes[name]) > 1] or large or list(shapes)
    if not found:
        raise Unreadable("holds no array of numbers")
    if len(found) > 1:
        listed = ", ".join(f"{name} ({dimensions(shapes[name])})" for name in found[:12]) + ", ..." * (len(found) > 12)
        raise Unreadable(f"holds several arrays; choose one with `dataset`: {listed}")
    return found[0]


def frames_of(stack: Stack, reading: Reading, matlab: bool = False) -> Iterator[Frames]:
    """MATLAB stacks images along the last axis, and everyone else along the first."""
    if not stack.shape or not min(stack.shape):
        raise Unreadable(f"holds no frames: its array has the shape {stack.shape}")
    kind, axis = (reading.recorded.kind, 0) if reading.recorded else _layout(stack, reading, matlab)
    shape = [n for i, n in enumerate(stack.shape) if i != axis and (n > 1 or reading.recorded)]
    size = check_frame(shape, stack.dtype)
    if axis is None:
        if (data := stack.take(0, 0, stack.shape[0])).shape != stack.shape:
            raise cut_short(0, 1)
        yield Frames(kind, data.reshape(1, *shape))
        return
    # Frames that lie one after another are read a few at a time, and so are still in the cache when they are used.
    count, step = stack.shape[axis], max(1, (CHUNK_BYTES // 2 if axis == stack.slowest else 2 * CHUNK_BYTES) // size)
    for start in range(0, count, step):
        data = np.moveaxis(stack.take(axis, start, min(start + step, count)), axis, 0)
        if len(data):
            yield Frames(kind, data.reshape(len(data), *shape))
        if len(data) < min(step, count - start):
            raise cut_short(start + len(data), count)


def _layout(stack: Stack, reading: Reading, matlab: bool) -> tuple[str, int | None]:
    """The kind of frames, and the axis that counts them if there are several."""
    axes = [axis for axis, length in enumerate(stack.shape) if length > 1]
    sizes = [stack.shape[axis] for axis in axes]
    if len(axes) == 1:
        reading.note("the array is one row, and is read as one ring frame")
        return "ring", None
    if len(axes) == 2:
        kind = reading.kind or ("image" if len(stack.shape) > 2 else _judge(stack, reading))
        return kind, None if kind == "image" else axes[-1 if reading.frame_axis == "last" else 0]
    if len(axes) == 3:
        if sizes[2] in (3, 4) and not reading.frame_axis:
            if reading.colour or not matlab:
                reading.note("the last axis is read as colours; if it counts frames, set `frame_axis` to last")
                return "image", None
            reading.note("the last axis is read as frames; if it holds colours, set `colour`")
        return "image", axes[-1 if _frames_last(sizes, reading, matlab) else 0]
    if len(axes) == 4:
        last = reading.frame_axis == "last" if reading.frame_axis else matlab
        if sizes[2 if last else 3] in (3, 4):
            return "image", axes[-1 if last else 0]
    raise Unreadable(f"holds an array of {dimensions(stack.shape)}, which is neither images nor ring frames")


def _judge(stack: Stack, reading: Reading) -> str:
    check_frame(stack.shape[1:], stack.dtype)
    wanted = min(rows_to_judge(stack.shape[1]), stack.shape[0])
    rows = stack.take(0, 0, wanted)
    try:
        return image_or_ring(rows.T if reading.frame_axis == "last" else rows, reading)
    except Unreadable:
        if len(rows) < wanted:
            raise Unreadable(f"is truncated: it has {len(rows):,} of the {stack.shape[0]:,} rows it claims") from None
        raise


def _frames_last(sizes: list[int], reading: Reading, usual: bool) -> bool:
    """Follow the format's custom, unless that gives slivers and the other end gives pictures."""
    if reading.frame_axis:
        return reading.frame_axis == "last"
    custom, other = (sizes[:2], sizes[1:]) if usual else (sizes[1:], sizes[:2])
    slim, other_slim = max(custom) / min(custom), max(other) / min(other)
    if (slim > 8 and other_slim <= 2) or min(custom) < 8 <= min(other):
        reading.note(f"the frames are taken along the {'first' if usual else 'last'} axis; `frame_axis` changes that")
        return not usual
    if slim > 3 and other_slim <= 2:
        raise Unreadable(
            f"holds an array of {dimensions(sizes)}, whose frames could lie along either end; "
            "set `frame_axis` to first or last"
        )
    return usual
