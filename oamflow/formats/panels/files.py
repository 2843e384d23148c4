"""Open a panel's file with the readers of recordings, and word their errors for it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.identify import TABLE_READER, identify_reader
from oamflow.formats.recordings.images.colour import MonochromeConverter
from oamflow.formats.recordings.reader import RecordingFile, naming_errors

# The readers' advice names options that only a recording has.
_ADVICE = {
    "choose one with `dataset`": "save the one to use in a file of its own",
    "set `decimal` to point or comma": "save it with no thousands separators, or with four decimals",
    "if it is raw samples, set `raw` and `size` or `detectors`": "save it as CSV or .npy",
    "set `frame_axis` to first or last": "save one matrix alone",
}


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error from reading a panel's file into a ValueError with the file's name, the cause and the fix."""
    try:
        with naming_errors(path):
            if path.is_dir():
                raise Unreadable("is a folder; name the file in it")
            yield
    except ValueError as error:
        message = str(error)
        for advice, replacement in _ADVICE.items():
            message = message.replace(advice, replacement)
        raise ValueError(message) from error


def is_text(path: Path) -> bool:
    """Tell whether a file is a table of text."""
    return identify_reader(path) == TABLE_READER


def read_frames(path: Path, options: ReadOptions) -> Iterator[Array]:
    """Yield each frame of a picture or an array, with real values as they are stored."""
    file, monochrome = RecordingFile(path, options), MonochromeConverter(options)
    for chunk in file.chunks():
        data = file.convert(chunk.load(), monochrome).data
        if np.iscomplexobj(data):
            raise Unreadable("holds complex numbers; save the phase or the intensity alone")
        yield from data


def is_whole(values: Array) -> bool:
    """Tell whether all the values are whole numbers."""
    return bool((values == np.rint(values)).all())
