"""A file, a folder or a pattern as one stream of like frames."""

import importlib
import struct
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array, Spec
from oamflow.formats.recordings import journal
from oamflow.formats.recordings.file_list import recording_files
from oamflow.formats.recordings.frames import UNIT_KEY, Frames, ReadOptions, Unreadable, format_shape
from oamflow.formats.recordings.identify import TABLE, reader_of, why_unread
from oamflow.formats.recordings.images.colour import Monochrome
from oamflow.formats.recordings.tables.cells import OVERLOAD
from oamflow.formats.recordings.tables.column_choice import chosen_channels

FILE_TAG = "file"  # On the first frame from each file.
READ_OPTIONS_KEY = "_reading"  # The user's answers, for the dark and flat frames that go with a recording.
# What a parser raises when it uses a damaged value. The messages speak of its code, and not of the file.
_INTERNAL = (AttributeError, TypeError, LookupError, ArithmeticError, AssertionError, struct.error)


def read_recording(path: Path, options: ReadOptions) -> Generator[Frames, None, None]:
    """Numbered frames. Where a file is cut short or damaged, ValueError follows those that are whole."""
    spec, monochrome = None, Monochrome(options)
    first, clock = 0, 0.0  # The number and the time at which the next file starts.
    for file in recording_files(path, options):
        end, origin, last = first, None, None
        try:
            for frames in _frames(file, options, monochrome):
                if options.columns and (options.raw or reader_of(file) != TABLE):
                    frames = chosen_channels(frames, options.columns)
                spec = spec or spec_of(frames)
                data = _fitted(frames, spec, options)
                seq = end + np.arange(len(data)) if frames.seq is None else first + frames.seq
                tags = {first + number: tag for number, tag in frames.tags.items()}
                if end == first:
                    tags[int(seq[0])] = {**tags.get(int(seq[0]), {}), FILE_TAG: str(file)}
                if (seconds := frames.seconds) is not None:
                    origin = seconds[0] if origin is None else origin
                    seconds = clock + (seconds - origin)
                    last = float(seconds[-1])
                end = int(seq[-1]) + 1
                yield Frames(spec.kind, data, seconds, spec.meta, seq, tags)
            if end == first:
                raise Unreadable("holds no frames")
        except Exception as error:  # Each library has its own ways to fail on a damaged file.
            raise ValueError(f"{file}: {_cause(error)}") from error
        if last is not None:
            clock = last + (last - clock) / max(end - first - 1, 1)
        first, options = end, replace(options, unit=options.unit or frames.meta.get(UNIT_KEY))


def spec_of(frames: Frames) -> Spec:
    return Spec(frames.kind, _dtype(frames), frames.data.shape[1:], frames.meta)


def _dtype(frames: Frames) -> np.dtype[Any]:
    dtype = frames.data.dtype
    if frames.kind in ("image", "ring") and dtype.name in ("bool", "float16"):  # Which kernels do not take.
        return np.dtype(np.float32)
    return dtype.newbyteorder("=")


def mean_frame(path: Path, options: ReadOptions) -> Array:
    """The mean of a recording."""
    total, count = np.zeros(()), 0
    for frames in read_recording(path, options):
        total, count = total + frames.data.sum(axis=0, dtype=np.float64), count + len(frames.data)
    return total / count


def _frames(file: Path, options: ReadOptions, monochrome: Monochrome) -> Iterator[Frames]:
    if not file.stat().st_size:
        raise Unreadable("is empty")
    if not (name := "raw.read" if options.raw else reader_of(file)):
        raise Unreadable(why_unread(file))
    module, function = name.rsplit(".", 1)
    reader = getattr(importlib.import_module(f"oamflow.formats.recordings.{module}"), function)
    if (beside := journal.beside(file)).is_file():
        spec = journal.read_spec(beside)
        yield from journal.replay(reader(file, replace(options, recorded=spec)), beside, spec, options)
        return
    for frames in reader(file, options):
        coloured = frames.kind == "image" and frames.data.ndim == 4
        yield replace(frames, data=monochrome(frames.data)) if coloured else _without_overloads(frames, options)


def _without_overloads(frames: Frames, options: ReadOptions) -> Frames:
    """Readings that a script fetched from a SCPI instrument keep its mark for an overload, in any format."""
    data = frames.data
    if frames.kind != "ring" or data.dtype.kind != "f" or data.itemsize < 4:
        return frames
    if np.fmax.reduce(data, None) < OVERLOAD and np.fmin.reduce(data, None) > -OVERLOAD:
        return frames
    if (marked := (np.abs(data) >= OVERLOAD) & np.isfinite(data)).any():
        options.note("readings of 9.9e37, which mark an overload, are given as infinite")
    return replace(frames, data=np.where(marked, np.copysign(data.dtype.type(np.inf), data), data))


def _fitted(frames: Frames, spec: Spec, options: ReadOptions) -> Array:
    if options.kind and frames.kind != options.kind:
        raise Unreadable(f"holds {frames.kind} frames, but `kind` is {options.kind}")
    if options.size and not options.raw and (size := frames.data.shape[:0:-1]) != tuple(options.size):
        raise Unreadable(
            f"holds {frames.kind} frames of {format_shape(size)}, but `size` is {format_shape(options.size)}"
        )
    same = (frames.kind, frames.data.shape[1:]) == (spec.kind, spec.shape)
    if not (same and np.can_cast(frames.data.dtype, spec.dtype)):
        raise Unreadable(
            f"has a frame of {spec_of(frames)} after frames of {spec}; those of one recording "
            "must be alike, so name the files one by one, or by a pattern"
        )
    if _dtype(frames) != spec.dtype:
        options.note(f"frames of {frames.data.dtype.name} follow frames of {spec.dtype}, and keep their counts")
    return np.ascontiguousarray(frames.data, spec.dtype)


def _cause(error: Exception) -> str:
    if isinstance(error, Unreadable):
        return str(error)
    if isinstance(error, PermissionError | FileNotFoundError) and error.strerror:
        return f"cannot be read: {error.strerror}"
    if isinstance(error, MemoryError):
        return "needs more memory than is free, or has a damaged header that claims so"
    if isinstance(error, _INTERNAL) or str(error).startswith("invalid literal"):
        return "is truncated or damaged: its header lacks a value, or has one that makes no sense"
    return f"is truncated or damaged ({str(error) or type(error).__name__})"
