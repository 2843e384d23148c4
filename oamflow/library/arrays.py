"""Read frames from an array in memory, by the rules that apply to the same array in a .npy file."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oamflow import Array, Batch, FlowgraphError, Spec
from oamflow.core.errors import brief
from oamflow.core.parameters import validate
from oamflow.formats.recordings.arrays.frame_axes import LazyArray, read_array_frames
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable
from oamflow.formats.recordings.images.colour import MonochromeConverter
from oamflow.formats.recordings.reader import convert_to_counts, spec_of
from oamflow.formats.recordings.tables.column_choice import chosen_channels
from oamflow.graph.registry import block_class

_ARRAY_OPTIONS = ("kind", "frame_axis", "colour", "columns", "size")
_log = logging.getLogger("oamflow")


@dataclass(frozen=True)
class ArrayFrames:
    """The frames of an array as a stream. `count` is for showing progress, and is too high for colour images."""

    spec: Spec
    count: int
    batches: Iterator[Batch]


def read_array(frames: Any, options: Mapping[str, Any], name: str = "`frames`") -> ArrayFrames:
    """Take an image, a stack, a list of images or ring frames, with the options of `recording_source`.

    The array is never written to, and is copied only a few frames at a time. Messages call it `name`.
    """
    if for_files := [option for option in options if option not in _ARRAY_OPTIONS]:
        raise FlowgraphError(f"`{for_files[0]}` says how to read a file, and these frames are already in memory")
    try:
        checked = validate(block_class("recording_source"), {"path": name, **options})
        chosen = {option: checked[option] for option in options}
        stack, implied = _as_lazy_array(frames)
        chunks = _chunks(stack, ReadOptions(**implied | chosen), name)
        first = next(chunks)
    except Unreadable as error:
        raise FlowgraphError(f"{name} {error}") from None
    except ValueError as error:
        raise FlowgraphError(str(error)) from None
    spec = spec_of(first)
    count = int(np.prod(stack.shape)) // int(np.prod(spec.shape))
    return ArrayFrames(spec, count, _numbered(itertools.chain([first], chunks), spec))


def _as_lazy_array(frames: Any) -> tuple[LazyArray, dict[str, Any]]:
    """Return anything that holds frames as a `LazyArray`, with the options that its form implies."""
    implied: dict[str, Any] = {}
    if isinstance(frames, Iterator):
        frames = list(frames)
    if isinstance(frames, list | tuple) and frames and all(isinstance(each, Batch) for each in frames):
        frames = Batch.concatenate(frames)
    if isinstance(frames, Batch):
        frames, implied = frames.data, {"kind": "ring" if frames.data.ndim == 2 else "image", "frame_axis": "first"}
    # A memory map or an HDF5 dataset is sliced as it is, so that it is not loaded whole.
    if not (isinstance(getattr(frames, "dtype", None), np.dtype) and hasattr(frames, "shape")):
        if (
            isinstance(frames, Iterable)
            and not hasattr(frames, "__array__")
            and not isinstance(frames, Mapping | bytes)
        ):
            items = [_as_array(item) for item in frames]
            if len(shapes := list(dict.fromkeys(item.shape for item in items))) > 1:
                raise Unreadable(f"has frames of the shapes {shapes[0]} and {shapes[1]}; they must all be alike")
            frames, implied = items, {"frame_axis": "first"} if shapes and len(shapes[0]) > 1 else {}
        if not (array := np.asarray(frames)).ndim:
            raise ValueError(f"expected an image, a stack of frames, a recording or a path, not {brief(frames)}")
        frames = array
    if frames.dtype.kind == "c":
        raise Unreadable("holds complex numbers, and counts are real; of a field, give the squared magnitude")
    if frames.dtype.kind not in "biuf":
        raise Unreadable(f"holds {frames.dtype}, not numbers")
    sliced = LazyArray.of(frames)
    return replace(sliced, read_slice=lambda *slab: _as_array(sliced.read_slice(*slab))), implied


def _as_array(values: Any) -> Array:
    """Return a plain array that the kernels can take. Masked values become NaN, which calibration fills in."""
    array = np.asarray(np.ma.filled(values.astype(np.float32), np.nan) if np.ma.isMaskedArray(values) else values)
    return array.astype(np.float64) if array.dtype.kind == "f" and array.itemsize > 8 else array


def _chunks(stack: LazyArray, options: ReadOptions, name: str) -> Iterator[Frames]:
    notes: set[str] = set()

    def warn(message: str) -> None:
        # The notes that a matrix is an image, or a row a ring frame, would come at every call of a loop.
        if message not in notes and not ("`kind`" in message or "`size`" in message):
            notes.add(message)
            _log.warning("%s: %s", name, message)

    options = replace(options, note=warn)
    monochrome = MonochromeConverter(options)
    for chunk in read_array_frames(stack, options):
        frames = chunk.load()
        if options.kind and frames.kind != options.kind:
            raise Unreadable(f"holds {frames.kind} frames, but `kind` is {options.kind}")
        frames = convert_to_counts(frames, options, monochrome)
        yield chosen_channels(frames, options.columns) if options.columns else frames


def _numbered(chunks: Iterator[Frames], spec: Spec) -> Iterator[Batch]:
    start = 0
    for frames in chunks:
        numbers = np.arange(start, start := start + len(frames.data))
        yield Batch(np.ascontiguousarray(frames.data, spec.dtype).view(), numbers, np.zeros_like(numbers))
