"""Read Andor's SIF files. sif_parser reads only the header, because it would load all the frames at once."""

import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from oamflow.formats.recordings.arrays.frame_axes import camera_frames
from oamflow.formats.recordings.frames import Chunk, ReadOptions, Unreadable, import_extra
from oamflow.formats.recordings.raw import read_contiguous_frames
from oamflow.formats.sample_types import SampleType


class _StrictReader(io.BufferedReader):
    """A file that raises EOFError on a short read. At the end of a plain file, sif_parser can loop for ever."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= 2**24 or len(data := super().read(size)) < size:
            raise EOFError
        return data


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of a SIF file as float32, with their times."""
    sif_parser = import_extra("formats", "sif_parser", "Andor SIF")
    with _StrictReader(io.FileIO(path)) as header:
        try:
            _, (width, height), count, info = sif_parser._sif_open._open(header)
        except (EOFError, ValueError, SyntaxError):
            raise Unreadable("has a SIF header that is truncated, damaged, or of an unknown version") from None
    if (regions := info["NumberOfSubImages"]) > 1:
        if width * height != info["ImageLength"]:
            raise Unreadable(f"has {regions} regions of different sizes in each frame; export one as TIFF")
        options.note(f"the {regions} regions of each frame are read as one image, one below another")
    seconds = np.array([info[f"timestamp_of_{index}"] for index in range(count)]) / 1e6
    if not seconds.any():
        seconds = info["CycleTime"] * np.arange(count)
    with options.keep_open(path.open("rb")) as file:
        file.seek(info["offset"])
        done = 0
        for images in read_contiguous_frames(file, SampleType.of("<f4"), (height, width), max(count, 0)):
            chunk, times = camera_frames(images, (height, width), options), seconds[done : done + images.count]
            yield chunk.then(partial(replace, seconds=times)) if chunk.count == images.count else chunk
            done += images.count
