"""Find any frame of a recording by its index, and decode only the chunk that holds it.

The readers are those that `read_recording` uses, and so are the chunks, which makes the frames identical. Chunks that
are `Deferred` are counted without being decoded. Other chunks, such as a table's or a video's, are decoded as they are
counted, and a step back to one reads its file from the front again.
"""

import bisect
import contextlib
import os
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from oamflow.core.stream import Array, Spec
from oamflow.formats.recordings.file_list import recording_files
from oamflow.formats.recordings.frames import UNIT_KEY, Chunk, Deferred, ReadOptions, Unreadable
from oamflow.formats.recordings.images.colour import ChannelHistory, EarlierChannelNeeded, MonochromeConverter
from oamflow.formats.recordings.reader import RecordingFile, conform_to_spec, naming_errors, spec_of

_MAX_OPEN_FILES = 4


class FrameIndex:
    """Locates the frames of a file, a folder or a pattern. They are counted only as far as they are asked for.

    `counted` is the number of frames found so far, and `is_complete` tells whether those are all. A truncated or
    damaged file raises the ValueError that `read_recording` would. Use an instance from one thread at a time.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.files = recording_files(path, options)
        self._options = [options]  # For each file reached so far, since a table takes the unit of the files before it.
        self._unit = options.unit
        self._spec: Spec | None = None
        self._starts = [0]  # The index of each chunk's first frame, and then the number of frames counted.
        self._loaders: list[Callable[[], Array]] = []
        self._next = (0, 0)  # The first chunk not yet counted: its file's number, and its number within that file.
        self._checked_layouts: set[Hashable] = set()
        self._history = ChannelHistory(options)
        self._latest: tuple[int, Array] | None = None  # The number and the frames of the chunk that was decoded last.
        self._open_files: dict[int, _OpenFile] = {}  # Keyed by the file's number, with the latest used last.
        self._process = os.getpid()

    @property
    def counted(self) -> int:
        return self._starts[-1]

    @property
    def is_complete(self) -> bool:
        return self._next[0] == len(self.files)

    def count_past(self, index: int) -> bool:
        """Count frames up to the one with this index. Return False if the recording ends before it."""
        while index >= self.counted and not self.is_complete:
            self._count_next_chunk()
        return index < self.counted

    def chunk_with(self, index: int) -> tuple[int, Array]:
        """Return the chunk that holds a counted frame: the index of its first frame, and its data as [frame, ...]."""
        number = bisect.bisect_right(self._starts, index) - 1
        if not self._latest or self._latest[0] != number:
            self._latest = number, self._loaders[number]()
        return self._starts[number], self._latest[1]

    def close(self) -> None:
        """Close the open files. What has been counted is kept, and later use opens them again."""
        self._latest = None
        for file in list(self._open_files):
            self._close_file(file)

    def _count_next_chunk(self) -> None:
        file, position = self._next
        with self._using(file) as opened:
            chunk = opened.chunk(position)
        if chunk is None:
            if file + 1 < len(self.files):
                self._close_file(file)
                options = self._options[file]
                self._options[file + 1 :] = [
                    options if options.unit == self._unit else replace(options, unit=self._unit)
                ]
            self._next = file + 1, 0
            return
        number = len(self._loaders)
        load = self._history.defer(number, partial(self._decode, file, position, chunk.count))
        # One chunk of each layout is decoded, so that frames which do not belong to the stream are never counted.
        if not isinstance(chunk, Deferred):
            self._latest = number, load()
        elif chunk.layout not in self._checked_layouts:
            self._latest = number, load()
            self._checked_layouts.add(chunk.layout)
        self._loaders.append(load)
        self._starts.append(self.counted + chunk.count)
        self._next = file, position + 1

    def _decode(self, file: int, position: int, count: int, monochrome: MonochromeConverter) -> Array:
        """Return the frames of a file's chunk, in the stream's type. The chunk had `count` when it was counted."""
        with self._using(file) as opened:
            chunk = opened.chunk(position)
            if chunk is None or (frames := opened.source.convert(chunk.load(), monochrome)).count < count:
                raise Unreadable("has lost frames since they were counted; open it again")
            self._spec, self._unit = self._spec or spec_of(frames), self._unit or frames.meta.get(UNIT_KEY)
            return conform_to_spec(frames, self._spec, self._options[file])[:count]

    @contextlib.contextmanager
    def _using(self, file: int) -> Iterator["_OpenFile"]:
        """Give a file, opened if need be. Close it after any error, even Ctrl-C, since its reader cannot go on."""
        if self._process != os.getpid():  # After a fork, both processes would move one position in each open file.
            self.close()
            self._process = os.getpid()
        with naming_errors(self.files[file]):
            opened = self._open_files.pop(file, None) or _OpenFile(self.files[file], self._options[file])
            self._open_files[file] = opened
            if len(self._open_files) > _MAX_OPEN_FILES:
                self._close_file(next(iter(self._open_files)))
            try:
                yield opened
            except EarlierChannelNeeded:
                raise
            except BaseException:
                self._close_file(file)
                raise

    def _close_file(self, file: int) -> None:
        self._open_files.pop(file).close()


class _OpenFile:
    """A file's reader, and the deferred chunks that it has yielded. The file stays open for those after it ends."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._resources = resources = contextlib.ExitStack()
        self.source = RecordingFile(
            path, replace(options, keep_open=lambda file: contextlib.nullcontext(resources.enter_context(file)))
        )
        self._reader = self.source.chunks()
        self._chunks: list[Chunk | None] = []  # A chunk that is not deferred is kept only while it is the last.

    def chunk(self, position: int) -> Chunk | None:
        """Return the chunk with this number within the file, or None if the file has fewer."""
        if position < len(self._chunks) and self._chunks[position] is None:
            self.close()
            self._reader = self.source.chunks()
        while position >= len(self._chunks):
            if (chunk := next(self._reader, None)) is None:
                return None
            if self._chunks and not isinstance(self._chunks[-1], Deferred):
                self._chunks[-1] = None
            self._chunks.append(chunk)
        return self._chunks[position]

    def close(self) -> None:
        """End the reader, and close every file that it opened."""
        self._chunks.clear()
        self._reader.close()
        self._resources.close()
