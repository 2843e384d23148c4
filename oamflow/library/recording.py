"""`oamflow.read`: a recording as a sequence of frames that are read when they are needed."""

import contextlib
import logging
import operator
import os
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from oamflow import Array, Spec
from oamflow.core.errors import brief
from oamflow.core.parameters import validate
from oamflow.formats.recordings.frame_index import FrameIndex
from oamflow.formats.recordings.frames import USER_OPTIONS, ReadOptions
from oamflow.formats.recordings.reader import read_recording
from oamflow.graph.registry import block_class
from oamflow.library.errors import as_flowgraph_errors, concise_errors
from oamflow.notebook import html
from oamflow.notebook.progress import notebook_progress
from oamflow.studies.spectra.options import parse_coordinates
from oamflow.studies.spectra.receiver import recording_graph, source_spec, without_block_names

_COUNTED_FOR_DISPLAY_BYTES = 2**26  # A larger recording is not read through just to show how long it is.
_log = logging.getLogger("oamflow")


@concise_errors(without_block_names)
def read(path: str | os.PathLike[str], /, **options: Any) -> "Recording":
    """Open a file, a folder or a pattern as a `Recording`, and read no more than its first few frames.

    The format is told from the content. The options are the parameters of `recording_source`: `kind`, `dataset`,
    `frame_axis`, `colour`, `decimal`, `columns`, `raw`, `size`, `detectors`, `skip` and `pace`.
    Raises `FlowgraphError`, which is a ValueError, if the recording or an option is refused.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"read takes the path of a file or a folder, or a pattern such as 'run/*.png', not {brief(path)}"
        )
    return Recording(Path(path).expanduser(), parse_coordinates(options))


class Recording:
    """The frames of a recording, which `oamflow.read` returns. Counts keep the type and the scale of the file.

    It has `len`, iteration, NumPy's indexing and `np.asarray`, all of which give ordinary arrays. Only the frames that
    are asked for are kept in memory. Where the format can seek, `len` reads only headers, and frames can be had in any
    order. A table or a video is read through once to count it, and a step backwards starts again at that file's front.

    `spec` describes a frame, and `warnings` lists whatever the reader has assumed, changed or left out so far.
    """

    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        self.spec: Spec = source_spec(recording_graph(str(path), options))
        self.path = path.absolute()
        self.warnings: list[str] = []
        self._options = dict(options)
        self._parameters = validate(block_class("recording_source"), {"path": path, **options})
        self._read_options = ReadOptions(
            **{name: self._parameters[name] for name in USER_OPTIONS}, note=partial(_warn, self.path, self.warnings)
        )
        self._lock = threading.Lock()
        with as_flowgraph_errors():
            self._index = FrameIndex(self.path, self._read_options)
            weakref.finalize(self, self._index.close)
            self._index.count_past(0)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the counts."""
        return self.spec.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of frames, and then the shape of one: [frame, y, x] or [frame, detector]."""
        return len(self), *self.spec.shape

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return 1 + len(self.spec.shape)

    def close(self) -> None:
        """Close the files that indexing has left open. A `with` block does this too. Later use opens them again."""
        with self._lock:
            self._index.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __bool__(self) -> bool:
        return True  # A recording with no frames is refused, so there is no need to count.

    @concise_errors()
    def __len__(self) -> int:
        self._has_frame(sys.maxsize)
        return self._index.counted

    def __iter__(self) -> Iterator[Array]:
        started = time.monotonic()
        with as_flowgraph_errors():
            for chunk in read_recording(self.path, self._read_options):
                for index, frame in enumerate(chunk.data):
                    if self._parameters["pace"] == "recorded" and chunk.seconds is not None:
                        time.sleep(max(0.0, started + chunk.seconds[index] - time.monotonic()))
                    yield frame.copy()

    @concise_errors()
    def __getitem__(self, key: Any) -> Array:
        """Index as an array would be, by a number, a slice, a list or a mask of frames, and then within a frame."""
        within: list[Any]
        frames, *within = (key or [...]) if isinstance(key, tuple) else [key]
        if frames is Ellipsis:
            frames, within = slice(None), [..., *within]
        if isinstance(frames, slice):
            return self._gather(self._slice_indices(frames), within)
        indices = np.asarray(frames)
        if indices.dtype == bool and indices.shape == (len(self),):
            indices = np.flatnonzero(indices)
        if indices.ndim > 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise IndexError(
                f"frames are chosen by whole numbers, a slice or a mask of all frames, not {brief(frames)}"
            )
        indices = indices.astype(np.int64)
        if (indices < 0).any():
            indices = np.where((indices < 0) & (indices >= -len(self)), indices + len(self), indices)
        if any(np.ndim(each) for each in within):  # NumPy pairs lists of indices with those of the frames.
            rows = np.arange(indices.size).reshape(indices.shape)
            return np.asarray(self._gather(indices.ravel(), [])[(rows, *within)])
        found = self._gather(indices.ravel(), within)
        return found if indices.ndim else found[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a recording's frames are in a file, so they cannot be had without a copy")
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recording, (self.path, self._options)

    def __repr__(self) -> str:
        return f"<Recording {self.path.name!r}: {self._describe_length()} of {self.spec}>"

    def _repr_html_(self) -> str:
        nominal = [[name, brief(value)] for name, value in self.spec.meta.items() if not name.startswith("_")]
        parts = [html.paragraph(f"{self.path.name}: {self._describe_length()} of {self.spec}", title="Recording")]
        parts += [html.table([["nominal value", ""], *nominal])] if nominal else []
        return html.join([*parts, *(html.paragraph(each, title="warning") for each in self.warnings)])

    def _describe_length(self) -> str:
        with contextlib.suppress(OSError, ValueError):  # A damaged recording can still be shown.
            if sum(file.stat().st_size for file in self._index.files) <= _COUNTED_FOR_DISPLAY_BYTES:
                len(self)
        return "frames" if (count := self._known_length()) is None else f"{count:,} frame{'s' * (count != 1)}"

    def _known_length(self) -> int | None:
        return self._index.counted if self._index.is_complete else None

    def _has_frame(self, index: int) -> bool:
        """Tell whether there is a frame with this index, counting the frames up to it if that is not yet known."""
        if index < self._index.counted:
            return True
        with self._lock, as_flowgraph_errors(), notebook_progress(f"counting {self.path.name}") as progress:
            while index >= self._index.counted and self._index.count_past(self._index.counted):
                progress.count(self._index.counted)
            return index < self._index.counted

    def _slice_indices(self, frames: slice) -> Array:
        """Return the indices that a slice selects. The frames are counted only if it needs their number."""
        start, stop, step = (
            None if each is None else operator.index(each) for each in (frames.start, frames.stop, frames.step)
        )
        if stop is not None and min(start or 0, stop, step or 1) >= 0 and self._has_frame(stop - 1):
            return np.arange(*frames.indices(stop))
        return np.arange(*frames.indices(len(self)))

    def _gather(self, indices: Array, within: list[Any]) -> Array:
        """Read the frames with these indices in one pass, and keep the part of each that `within` selects."""
        part = (slice(None), *within)
        like = np.empty((0, *self.spec.shape), self.dtype)[part]
        if any(np.ndim(each) for each in within):  # Lists of indices may move the frames' axis.
            return np.asarray(self._gather(indices, [])[part])
        frames, order = np.empty((len(indices), *like.shape[1:]), self.dtype), np.argsort(indices)
        rising, done = indices[order], 0
        with notebook_progress(f"reading {self.path.name}") as progress:
            while done < len(rising):
                if rising[done] < 0 or not self._has_frame(int(rising[done])):
                    raise IndexError(f"there is no frame {rising[done]}: the recording has {len(self):,}")
                with self._lock, as_flowgraph_errors():
                    start, chunk = self._index.chunk_with(int(rising[done]))
                stop = int(np.searchsorted(rising, start + len(chunk)))
                frames[order[done:stop]] = chunk[part][rising[done:stop] - start]
                progress.count(done := stop, len(rising))
        return frames


def _warn(path: Path, warnings: list[str], message: str) -> None:
    """Log a reader's note about a recording, and add it to `warnings`, unless it is there already."""
    if message not in warnings:
        warnings.append(message)
        _log.warning("%s: %s", path.name, message)
