"""Read the maps that have a value for each of a panel's pixels: its flatness correction, and its illumination."""

from pathlib import Path

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.panels.files import is_whole, reading
from oamflow.formats.recordings.frames import ReadOptions, Unreadable, format_shape
from oamflow.formats.recordings.images.colour import MonochromeConverter
from oamflow.formats.recordings.reader import RecordingFile


def read_flatness(path: Path, shape: tuple[int, int], two_pi: float | None) -> Array:
    """Return the phase to add at each pixel of a panel of `shape`, in turns, as float32 [y, x]."""
    with reading(path):
        values = np.nan_to_num(_read_map(path, shape))
        if not two_pi and values.dtype != np.uint8 and is_whole(values):
            raise Unreadable("holds whole numbers of an unknown scale; set `flatness_two_pi` to its value for 2π")
        return (values / (two_pi or (256 if values.dtype == np.uint8 else 2 * np.pi))).astype(np.float32)


def read_illumination(path: Path, shape: tuple[int, int]) -> Array:
    """Return the intensity on each pixel of a panel of `shape`, as float32 [y, x] with a maximum of 1."""
    with reading(path):
        values = _read_map(path, shape)
        return (values / values.max()).astype(np.float32)


def _read_map(path: Path, shape: tuple[int, int]) -> Array:
    options = ReadOptions(kind="image")
    file = RecordingFile(path, options)
    values: Array = [file.convert(chunk.load(), MonochromeConverter(options)) for chunk in file.chunks()][0].data[0]
    if values.shape != shape:
        raise Unreadable(f"is {format_shape(values.shape[::-1])}, but the panel is {format_shape(shape[::-1])}")
    return values
