"""Andor's SIF. sif_parser reads the header; its own arrays would hold every frame at once."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from oamflow.formats.recordings.arrays.frame_axes import camera_frames
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable, import_extra
from oamflow.formats.recordings.raw import stored
from oamflow.formats.sample_types import SampleType


class _Header(io.BufferedReader):
    """A file whose end is an error. sif_parser would wait there for the end of a word, for ever."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= 2**24 or len(data := super().read(size)) < size:
            raise EOFError
        return data


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    sif_parser = import_extra("formats", "sif_parser", "Andor SIF")
    with _Header(io.FileIO(path)) as header:
        try:
            _, (width, height), count, about = sif_parser._sif_open._open(header)
        except (EOFError, ValueError, SyntaxError):
            raise Unreadable("has a SIF header that is truncated, damaged, or of an unknown version") from None
    if (regions := about["NumberOfSubImages"]) > 1:
        if width * height != about["ImageLength"]:
            raise Unreadable(f"has {regions} regions of different sizes in each frame; export one as TIFF")
        options.note(f"the {regions} regions of each frame are read as one image, one below another")
    seconds = np.array([about[f"timestamp_of_{index}"] for index in range(count)]) / 1e6
    if not seconds.any():
        seconds = about["CycleTime"] * np.arange(count)
    with path.open("rb") as file:
        file.seek(about["offset"])
        done = 0
        for data in stored(file, SampleType.of("<f4"), (height, width), max(count, 0)):
            frames = camera_frames(data, options)
            yield replace(frames, seconds=seconds[done : done + len(data)]) if len(frames.data) == len(data) else frames
            done += len(data)
