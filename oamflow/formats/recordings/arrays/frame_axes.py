"""Choose the array in a file that holds the frames, and work out which of its axes counts them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from oamflow.core.errors import unknown
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    CHUNK_BYTES,
    Chunk,
    Deferred,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    format_names,
    format_shape,
    truncation_error,
)
from oamflow.formats.recordings.heuristics import guess_frame_kind, rows_for_guess

_MIN_FRAME_VALUES = 64  # A smaller array is taken for a setting, not for frames.


@dataclass(frozen=True)
class LazyArray:
    """An array in a file, which is read one slice at a time.

    `read_slice(axis, start, stop)` returns that range along one axis, or less of it if the file ends early.
    `is_stored(axis, stop)` tells without reading whether the file is sure to hold everything before `stop` on an axis.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read_slice: Callable[[int, int, int], Array]
    contiguous_axis: int | None = None  # The axis, if any, along which a slice is contiguous in the file.
    is_stored: Callable[[int, int], bool] = lambda *_: True

    @staticmethod
    def of(array: Any) -> "LazyArray":
        """Wrap any array-like object that supports slicing, such as an HDF5 dataset."""
        return LazyArray(array.shape, array.dtype, lambda axis, a, b: array[(*[slice(None)] * axis, slice(a, b))])

    def transposed(self) -> "LazyArray":
        """Return the array with its axes reversed, for data that was stored in column-major order."""
        last = len(self.shape) - 1
        contiguous_axis = None if self.contiguous_axis is None else last - self.contiguous_axis
        return LazyArray(
            self.shape[::-1],
            self.dtype,
            lambda axis, a, b: self.read_slice(last - axis, a, b).T,
            contiguous_axis,
            lambda axis, stop: self.is_stored(last - axis, stop),
        )


def choose_array(shapes: Mapping[str, tuple[int, ...]], options: ReadOptions, minor: Collection[str] = ()) -> str:
    """Return the name of the array to read: the option `dataset`, or else the only array that could hold frames.

    A stack of images is preferred to single images of the same size, which are taken for its dark or flat frames. After
    that, any array is preferred to those named in `minor`. Raise `Unreadable` if several arrays remain.
    """
    if options.dataset:
        if (name := options.dataset.strip("/")) not in shapes:
            raise Unreadable(unknown("`dataset`", name, shapes))
        return name
    large = [name for name, shape in shapes.items() if math.prod(shape) >= _MIN_FRAME_VALUES]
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


def read_array_frames(array: LazyArray, options: ReadOptions, matlab: bool = False) -> Iterator[Chunk]:
    """Yield the frames of an array in chunks, working out their kind and the axis that counts them.

    By convention, frames lie along the first axis or, with `matlab`, along the last.
    """
    if not array.shape or min(array.shape) < 1:
        raise Unreadable(f"holds no frames: its array has the shape {array.shape}")
    if options.size and not options.recorded and (images := _reshape_to_images(array, options, matlab)):
        array, options = images, replace(options, frame_axis="first")
    kind, axis = (options.recorded.kind, 0) if options.recorded else _kind_and_frame_axis(array, options, matlab)
    shape = [n for i, n in enumerate(array.shape) if i != axis and (n > 1 or options.recorded)]
    size = checked_frame_bytes(shape, array.dtype)
    layout = (kind, array.dtype, *shape)

    def load_only_frame() -> Frames:
        if (data := array.read_slice(0, 0, array.shape[0])).shape != array.shape:
            raise truncation_error(0, 1)
        return Frames(kind, data.reshape(1, *shape))

    if axis is None:
        yield Deferred(1, layout, load_only_frame) if array.is_stored(0, array.shape[0]) else load_only_frame()
        return
    planar = not options.recorded and len(shape) == 3 and shape[2] not in (3, 4)
    # Frames that lie one after another are read a few at a time, and so are still in the cache when they are used.
    chunk_bytes = CHUNK_BYTES // 2 if axis == array.contiguous_axis else 2 * CHUNK_BYTES
    count, step = array.shape[axis], max(1, chunk_bytes // size)

    def read_up_to(start: int, stop: int) -> Frames:
        data = np.moveaxis(array.read_slice(axis, start, stop), axis, 0)
        data = data.reshape(len(data), *shape)
        return Frames(kind, np.moveaxis(data, 1, 3) if planar else data)

    def load(start: int, stop: int) -> Frames:
        if (frames := read_up_to(start, stop)).count < stop - start:
            raise truncation_error(start + frames.count, count)
        return frames

    for start in range(0, count, step):
        if array.is_stored(axis, stop := min(start + step, count)):
            yield Deferred(stop - start, layout, partial(load, start, stop))
            continue
        if (frames := read_up_to(start, stop)).count:
            yield frames
        if frames.count < stop - start:
            raise truncation_error(start + frames.count, count)


def camera_frames(images: Deferred[Array], shape: Sequence[int], options: ReadOptions) -> Deferred[Frames]:
    """Wrap a camera's [frame, y, x], whose frames have this `shape`, as images or as one ring frame per row.

    Rows are ring frames if the option `kind` says so, or if it is unset and each frame has only one row.
    """
    height, width = shape
    images = replace(images, layout=(images.layout, height, width))
    if height == 1 and not options.kind:
        options.note("each frame is one row, and is read as a ring frame")
    elif options.kind != "ring":
        return images.then(partial(Frames, "image"))
    return images.then(lambda data: Frames("ring", data.reshape(-1, width)), images.count * height)


def _reshape_to_images(array: LazyArray, options: ReadOptions, matlab: bool) -> LazyArray | None:
    """View a 1-D or 2-D array as [frame, y, x] images of the option `size`. Return None for more dimensions.

    The array may be all the images in one row, one image per row or column, or a single image.
    """
    width, height = options.size or ()
    pixels, axes = width * height, [axis for axis, length in enumerate(array.shape) if length > 1]
    sizes = [array.shape[axis] for axis in axes]
    if len(axes) == 1:
        if sizes[0] % pixels:
            raise Unreadable(f"holds {sizes[0]:,} values, which make no whole number of images; check `size`")
        axis, step = axes[0], pixels
    elif len(axes) == 2 and pixels in sizes:
        axis, step = axes[0] if sizes[1] == pixels else axes[1], 1
    elif len(axes) == 2:
        return LazyArray(
            (1, *sizes),
            array.dtype,
            lambda *_: array.read_slice(0, 0, array.shape[0]).reshape(1, -1, sizes[1]),
            is_stored=lambda *_: array.is_stored(0, array.shape[0]),
        )
    else:
        return None
    if matlab:
        options.note("each image is filled column by column, as MATLAB's reshape does")

    def read_slice(_: int, start: int, stop: int) -> Array:
        values = np.moveaxis(array.read_slice(axis, start * step, stop * step), axis, 0).ravel()
        values = values[: len(values) // pixels * pixels]
        return values.reshape(-1, width, height).swapaxes(1, 2) if matlab else values.reshape(-1, height, width)

    shape = (array.shape[axis] // step, height, width)
    return LazyArray(shape, array.dtype, read_slice, 0, lambda _, stop: array.is_stored(axis, stop * step))


def _kind_and_frame_axis(array: LazyArray, options: ReadOptions, matlab: bool) -> tuple[str, int | None]:
    """Return the kind of frames, and the axis that counts them. The axis is None if the array is a single frame."""
    axes = [axis for axis, length in enumerate(array.shape) if length > 1]
    sizes = [array.shape[axis] for axis in axes]
    if len(axes) == 1:
        options.note("the array is one row, and is read as one ring frame; if it holds images, set `size`")
        return "ring", None
    if len(axes) == 2:
        kind = options.kind or ("image" if len(array.shape) > 2 else _guess_matrix_kind(array, options))
        return kind, None if kind == "image" else axes[-1 if options.frame_axis == "last" else 0]
    if len(axes) == 3:
        if sizes[2] in (3, 4) and not options.frame_axis:
            if options.colour or not matlab:
                options.note("the last axis is read as colours; if it counts frames, set `frame_axis` to last")
                return "image", None
            options.note("the last axis is read as frames; if it holds colours, set `colour`")
        return "image", axes[-1 if _frames_are_last(sizes, options, matlab) else 0]
    if len(axes) == 4:
        last = options.frame_axis == "last" if options.frame_axis else matlab
        if sizes[2 if last else 3] in (3, 4):
            return "image", axes[-1 if last else 0]
        if sizes[1] in (3, 4) and not last:
            options.note("the second axis is read as colours")
            return "image", axes[0]
    raise Unreadable(f"holds an array of {format_shape(array.shape)}, which is neither images nor ring frames")


def _guess_matrix_kind(array: LazyArray, options: ReadOptions) -> str:
    """Guess from a matrix's first rows whether it is one image or many ring frames."""
    checked_frame_bytes(array.shape[1:], array.dtype)
    wanted = min(rows_for_guess(array.shape[1]), array.shape[0])
    rows = array.read_slice(0, 0, wanted)
    try:
        return guess_frame_kind(rows.T if options.frame_axis == "last" else rows, options)
    except Unreadable:
        if len(rows) < wanted:
            raise Unreadable(f"is truncated: it has {len(rows):,} of the {array.shape[0]:,} rows it claims") from None
        raise


def _frames_are_last(sizes: list[int], options: ReadOptions, usually_last: bool) -> bool:
    """Tell whether the last of three axes counts the frames.

    The format's convention holds, unless it gives very thin images and the opposite end gives normal ones.
    """
    if options.frame_axis:
        return options.frame_axis == "last"
    conventional, other = (sizes[:2], sizes[1:]) if usually_last else (sizes[1:], sizes[:2])
    aspect, other_aspect = max(conventional) / min(conventional), max(other) / min(other)
    if (aspect > 8 and other_aspect <= 2) or min(conventional) < 8 <= min(other):
        options.note(
            f"the frames are taken along the {'first' if usually_last else 'last'} axis; `frame_axis` changes that"
        )
        return not usually_last
    if aspect > 3 and other_aspect <= 2:
        raise Unreadable(
            f"holds an array of {format_shape(sizes)}, whose frames could lie along either end; "
            "set `frame_axis` to first or last"
        )
    return usually_last
