"""Read a file, a folder or a glob pattern as one stream of frames that all have the same kind, shape and type."""

import contextlib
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
from oamflow.formats.recordings.frames import UNIT_KEY, Chunk, Frames, ReadOptions, Unreadable, format_shape
from oamflow.formats.recordings.identify import TABLE_READER, explain_unsupported, identify_reader
from oamflow.formats.recordings.images.colour import EarlierChannelNeeded, MonochromeConverter
from oamflow.formats.recordings.tables.cells import OVERLOAD
from oamflow.formats.recordings.tables.column_choice import chosen_channels

FILE_TAG = "file"  # This tag gives the file's path, on the first frame from each file.
# The key of the user's read options in a stream's nominal values. Dark and flat frames are read with them too.
READ_OPTIONS_KEY = "_reading"
# Parsers raise these when they use a damaged value. Their messages describe the parser's code, not the file.
_PARSER_ERRORS = (AttributeError, TypeError, LookupError, ArithmeticError, AssertionError, struct.error)


def read_recording(path: Path, options: ReadOptions) -> Generator[Frames, None, None]:
    """Yield a recording's frames in chunks. Frame numbers and times run on from one file to the next.

    Colour images are reduced to one channel. If a file is truncated or damaged, its whole frames are yielded first, and
    then ValueError is raised with the file's name and the cause.
    """
    spec, monochrome = None, MonochromeConverter(options)
    first, clock = 0, 0.0  # The number and the time at which the next file starts.
    for file in recording_files(path, options):
        end, origin, last = first, None, None
        with naming_errors(file):
            source = RecordingFile(file, options)
            for chunk in source.chunks():
                frames = source.convert(chunk.load(), monochrome)
                spec = spec or spec_of(frames)
                data = conform_to_spec(frames, spec, options)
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
        if last is not None:
            clock = last + (last - clock) / max(end - first - 1, 1)
        first, options = end, replace(options, unit=options.unit or frames.meta.get(UNIT_KEY))


def spec_of(frames: Frames) -> Spec:
    """Return the spec of a stream of these frames. Bool and float16 sensor frames become float32."""
    return Spec(frames.kind, _stream_dtype(frames), frames.data.shape[1:], frames.meta)


def _stream_dtype(frames: Frames) -> np.dtype[Any]:
    dtype = frames.data.dtype
    if frames.kind in ("image", "ring") and dtype.name in ("bool", "float16"):  # The kernels do not take these.
        return np.dtype(np.float32)
    return dtype.newbyteorder("=")


def mean_frame(path: Path, options: ReadOptions) -> Array:
    """Return the mean of all the frames of a recording, as float64."""
    total, count = np.zeros(()), 0
    for frames in read_recording(path, options):
        total, count = total + frames.data.sum(axis=0, dtype=np.float64), count + len(frames.data)
    return total / count


class RecordingFile:
    """One file of a recording, with its format's reader and its journal. Raises `Unreadable` if it has no reader."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        if not path.stat().st_size:
            raise Unreadable("is empty")
        if not (reader := "raw.read" if options.raw else identify_reader(path)):
            raise Unreadable(explain_unsupported(path))
        self._path, self._options, self._reader = path, options, reader
        self._journal = found if (found := journal.journal_path(path)).is_file() else None

    def chunks(self) -> Generator[Chunk, None, None]:
        """Yield the file's chunks in order, with its journal applied. Pass what they load to `convert`."""
        module, function = self._reader.rsplit(".", 1)
        reader = getattr(importlib.import_module(f"oamflow.formats.recordings.{module}"), function)
        if self._journal:
            spec = journal.read_spec(self._journal)
            chunks = reader(self._path, replace(self._options, recorded=spec))
            chunks = journal.replay(chunks, self._journal, spec, self._options)
        else:
            chunks = reader(self._path, self._options)
        if (first := next(chunks, None)) is None:
            raise Unreadable("holds no frames")
        with contextlib.closing(chunks):
            yield first
            del first
            yield from chunks

    def convert(self, frames: Frames, monochrome: MonochromeConverter) -> Frames:
        """Convert a loaded chunk to counts, unless oamflow recorded it, and keep the detectors that `columns` names."""
        if not self._journal:
            frames = convert_to_counts(frames, self._options, monochrome)
        if self._options.columns and self._reader != TABLE_READER:
            frames = chosen_channels(frames, self._options.columns)
        return frames


@contextlib.contextmanager
def naming_errors(file: Path) -> Iterator[None]:
    """Turn any error from reading a file into a ValueError that gives the file's name and the cause."""
    try:
        yield
    except EarlierChannelNeeded:
        raise
    except Exception as error:  # Each library has its own ways to fail on a damaged file.
        raise ValueError(f"{file}: {_describe_error(error)}") from error


def convert_to_counts(frames: Frames, options: ReadOptions, monochrome: MonochromeConverter) -> Frames:
    """Reduce colour images to one channel, and replace the marks for overloads in ring frames with infinity."""
    coloured = frames.kind == "image" and frames.data.ndim == 4
    return replace(frames, data=monochrome(frames.data)) if coloured else _without_overloads(frames, options)


def _without_overloads(frames: Frames, options: ReadOptions) -> Frames:
    """Replace ±9.9e37 in ring frames with ±infinity.

    SCPI instruments mark an overload with that value, and scripts save it unchanged in any format.
    """
    data = frames.data
    if frames.kind != "ring" or data.dtype.kind != "f" or data.itemsize < 4:
        return frames
    if np.fmax.reduce(data, None) < OVERLOAD and np.fmin.reduce(data, None) > -OVERLOAD:
        return frames
    if (marked := (np.abs(data) >= OVERLOAD) & np.isfinite(data)).any():
        options.note("readings of 9.9e37, which mark an overload, are given as infinite")
    return replace(frames, data=np.where(marked, np.copysign(data.dtype.type(np.inf), data), data))


def conform_to_spec(frames: Frames, spec: Spec, options: ReadOptions) -> Array:
    """Check frames against the user's options and the stream's spec, and return their data in the spec's type."""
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
    if _stream_dtype(frames) != spec.dtype:
        options.note(f"frames of {frames.data.dtype.name} follow frames of {spec.dtype}, and keep their counts")
    return np.ascontiguousarray(frames.data, spec.dtype)


def _describe_error(error: Exception) -> str:
    """Word any error from a reader so that it can follow the file's name."""
    if isinstance(error, Unreadable):
        return str(error)
    if isinstance(error, PermissionError | FileNotFoundError) and error.strerror:
        return f"cannot be read: {error.strerror}"
    if isinstance(error, MemoryError):
        return "needs more memory than is free, or has a damaged header that claims so"
    if isinstance(error, _PARSER_ERRORS) or str(error).startswith("invalid literal"):
        return "is truncated or damaged: its header lacks a value, or has one that makes no sense"
    return f"is truncated or damaged ({str(error) or type(error).__name__})"
