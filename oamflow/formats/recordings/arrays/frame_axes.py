"""Which axes of a bare array are its frames, and which of a file's arrays is meant."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oamflow.core.errors import unknown
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    CHUNK_BYTES,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    format_names,
    format_shape,
    truncation_error,
)
from oamflow.formats.recordings.heuristics import image_or_ring, rows_to_judge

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


def choose(shapes: Mapping[str, tuple[int, ...]], options: ReadOptions, minor: Collection[str] = ()) -> str:
    """The name of the array that was asked for, or of the only one that could hold frames.

    Single images give way to a stack of such images, since they are its dark or flat frames. After that, the arrays
    that the format marks as `minor` give way to the others.
    """
    if options.dataset:
        if (name := options.dataset.strip("/")) not in shapes:
            raise Unreadable(unknown("`dataset`", name, shapes))
        return name
    large = [name for name, shape in shapes.items() if math.prod(shape) >= _SMALLEST]
    found = [name for name in large if sum(length > 1 for length in shapes[name]) > 1] or large or list(shapes)
    if not found:
        raise Unreadable("holds no array of numbers")
    sizes = {name: tuple(length for length in shapes[name] if length > 1) for name in found}
    images = {frame for size in sizes.values() if len(size) == 3 for frame in (size[1:], size[:2])}
    best = [name for name in found if sizes[name] not in images]
    best = [name for name in best if name not in minor] or best
    if len(best) > 1:
        names = ", ".join(f"{name} ({format_shape(shapes[name])})" for name in found[:12]) + ", ..." * (len(found) > 12)
        raise Unreadable(f"holds several arrays; choose one with `dataset`: {names}")
    if others := [name for name in found if name not in best]:
        options.note(f"{best[0]} is read, and not {format_names(others)}; `dataset` chooses another")
    return best[0]


def frames_of(stack: Stack, options: ReadOptions, matlab: bool = False) -> Iterator[Frames]:
    """MATLAB stacks images along the last axis, and everyone else along the first."""
    if not stack.shape or min(stack.shape) < 1:
        raise Unreadable(f"holds no frames: its array has the shape {stack.shape}")
    if options.size and not options.recorded and (images := _unflattened(stack, options, matlab)):
        stack, options = images, replace(options, frame_axis="first")
    kind, axis = (options.recorded.kind, 0) if options.recorded else _layout(stack, options, matlab)
    shape = [n for i, n in enumerate(stack.shape) if i != axis and (n > 1 or options.recorded)]
    size = checked_frame_bytes(shape, stack.dtype)
    if axis is None:
        if (data := stack.take(0, 0, stack.shape[0])).shape != stack.shape:
            raise truncation_error(0, 1)
        yield Frames(kind, data.reshape(1, *shape))
        return
    planar = not options.recorded and len(shape) == 3 and shape[2] not in (3, 4)
    # Frames that lie one after another are read a few at a time, and so are still in the cache when they are used.
    count, step = stack.shape[axis], max(1, (CHUNK_BYTES // 2 if axis == stack.slowest else 2 * CHUNK_BYTES) // size)
    for start in range(0, count, step):
        data = np.moveaxis(stack.take(axis, start, min(start + step, count)), axis, 0)
        if len(data):
            data = data.reshape(len(data), *shape)
            yield Frames(kind, np.moveaxis(data, 1, 3) if planar else data)
        if len(data) < min(step, count - start):
            raise truncation_error(start + len(data), count)


def camera_frames(data: Array, options: ReadOptions) -> Frames:
    """A camera's [frame, y, x] as images, unless each has one row or the user says that rows are ring frames."""
    if data.shape[1] == 1 and not options.kind:
        options.note("each frame is one row, and is read as a ring frame")
    elif options.kind != "ring":
        return Frames("image", data)
    return Frames("ring", data.reshape(-1, data.shape[2]))


def _unflattened(stack: Stack, options: ReadOptions, matlab: bool) -> Stack | None:
    """The images of the size that the user gave, as [frame, y, x], if the array is one row of them or has one a row."""
    width, height = options.size or ()
    pixels, axes = width * height, [axis for axis, length in enumerate(stack.shape) if length > 1]
    sizes = [stack.shape[axis] for axis in axes]
    if len(axes) == 1:
        if sizes[0] % pixels:
            raise Unreadable(f"holds {sizes[0]:,} values, which make no whole number of images; check `size`")
        axis, step = axes[0], pixels
    elif len(axes) == 2 and pixels in sizes:
        axis, step = axes[0] if sizes[1] == pixels else axes[1], 1
    elif len(axes) == 2:
        return Stack((1, *sizes), stack.dtype, lambda *_: stack.take(0, 0, stack.shape[0]).reshape(1, -1, sizes[1]))
    else:
        return None
    if matlab:
        options.note("each image is filled column by column, as MATLAB's reshape does")

    def take(_: int, start: int, stop: int) -> Array:
        values = np.moveaxis(stack.take(axis, start * step, stop * step), axis, 0).ravel()
        values = values[: len(values) // pixels * pixels]
        return values.reshape(-1, width, height).swapaxes(1, 2) if matlab else values.reshape(-1, height, width)

    return Stack((stack.shape[axis] // step, height, width), stack.dtype, take, slowest=0)


def _layout(stack: Stack, options: ReadOptions, matlab: bool) -> tuple[str, int | None]:
    """The kind of frames, and the axis that counts them if there are several."""
    axes = [axis for axis, length in enumerate(stack.shape) if length > 1]
    sizes = [stack.shape[axis] for axis in axes]
    if len(axes) == 1:
        options.note("the array is one row, and is read as one ring frame; if it holds images, set `size`")
        return "ring", None
    if len(axes) == 2:
        kind = options.kind or ("image" if len(stack.shape) > 2 else _judge(stack, options))
        return kind, None if kind == "image" else axes[-1 if options.frame_axis == "last" else 0]
    if len(axes) == 3:
        if sizes[2] in (3, 4) and not options.frame_axis:
            if options.colour or not matlab:
                options.note("the last axis is read as colours; if it counts frames, set `frame_axis` to last")
                return "image", None
            options.note("the last axis is read as frames; if it holds colours, set `colour`")
        return "image", axes[-1 if _frames_last(sizes, options, matlab) else 0]
    if len(axes) == 4:
        last = options.frame_axis == "last" if options.frame_axis else matlab
        if sizes[2 if last else 3] in (3, 4):
            return "image", axes[-1 if last else 0]
        if sizes[1] in (3, 4) and not last:
            options.note("the second axis is read as colours")
            return "image", axes[0]
    raise Unreadable(f"holds an array of {format_shape(stack.shape)}, which is neither images nor ring frames")


def _judge(stack: Stack, options: ReadOptions) -> str:
    checked_frame_bytes(stack.shape[1:], stack.dtype)
    wanted = min(rows_to_judge(stack.shape[1]), stack.shape[0])
    rows = stack.take(0, 0, wanted)
    try:
        return image_or_ring(rows.T if options.frame_axis == "last" else rows, options)
    except Unreadable:
        if len(rows) < wanted:
            raise Unreadable(f"is truncated: it has {len(rows):,} of the {stack.shape[0]:,} rows it claims") from None
        raise


def _frames_last(sizes: list[int], options: ReadOptions, usual: bool) -> bool:
    """Follow the format's custom, unless that gives slivers and the other end gives pictures."""
    if options.frame_axis:
        return options.frame_axis == "last"
    custom, other = (sizes[:2], sizes[1:]) if usual else (sizes[1:], sizes[:2])
    slim, other_slim = max(custom) / min(custom), max(other) / min(other)
    if (slim > 8 and other_slim <= 2) or min(custom) < 8 <= min(other):
        options.note(f"the frames are taken along the {'first' if usual else 'last'} axis; `frame_axis` changes that")
        return not usual
    if slim > 3 and other_slim <= 2:
        raise Unreadable(
            f"holds an array of {format_shape(sizes)}, whose frames could lie along either end; "
            "set `frame_axis` to first or last"
        )
    return usual
