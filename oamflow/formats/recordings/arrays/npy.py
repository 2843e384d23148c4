"""Read NumPy's .npy and .npz files. NumPy parses only the header, so nothing is unpickled or loaded whole."""

import io
import math
import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays.frame_axes import LazyArray, choose_array, read_array_frames
from oamflow.formats.recordings.frames import Chunk, ReadOptions, Unreadable, checked_frame_bytes


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of every array in a .npy file."""
    with options.keep_open(path.open("rb")) as file:
        end = 0
        while file.read(6) == np.lib.format.MAGIC_PREFIX:  # np.save may have been called many times on one file.
            file.seek(end)
            array = _open_array(file, path.stat().st_size)
            end = file.tell() + math.prod(array.shape) * array.dtype.itemsize
            yield from _numeric_frames(array, options)
            file.seek(end)
        if (rest := path.stat().st_size - end) > 0 and not options.recorded:
            options.note(f"{rest:,} bytes after the array that the header describes are left out")


def read_archive(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of one array in a .npz file: the option `dataset`, or the only one that could hold frames."""
    with options.keep_open(zipfile.ZipFile(path)) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    array = _open_array(file, archive.getinfo(member).file_size)
                    if array.dtype.kind in "biufcO" and array.shape:
                        shapes[member.removesuffix(".npy")] = array.shape
        if not any(member.endswith(".npy") for member in archive.namelist()):
            raise Unreadable("is a zip archive with no NumPy arrays; unpack it, or save a spreadsheet as CSV")
        chosen = archive.getinfo(f"{choose_array(shapes, options)}.npy")
        with options.keep_open(archive.open(chosen)) as file:
            yield from _numeric_frames(_open_array(file, chosen.file_size), options)


def _numeric_frames(array: LazyArray, options: ReadOptions) -> Iterator[Chunk]:
    if array.dtype.hasobject:
        raise Unreadable("holds pickled Python objects, which are never loaded; save a plain array of numbers")
    return read_array_frames(array, options)


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read an array's header, and return its shape, whether it is in Fortran order, and its type.

    The header's length is capped, because NumPy would allocate any length that a damaged file claims.
    """
    try:
        is_version_1 = np.lib.format.read_magic(file) == (1, 0)
        length = file.read(2 if is_version_1 else 4)
        text = io.BytesIO(length + file.read(min(int.from_bytes(length, "little"), 2**16)))
        with warnings.catch_warnings(action="ignore"):
            return (np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0)(text)
    except (ValueError, SyntaxError, tokenize.TokenError):
        raise Unreadable("is truncated or damaged within an array's header") from None


def _open_array(file: IO[bytes], file_size: int) -> LazyArray:
    """Read the header at the file's current position, and return the array that follows it without loading it."""
    shape, fortran, dtype = _read_header(file)
    shape, origin = shape[::-1] if fortran else shape, file.tell()

    def read_slice(axis: int, start: int, stop: int) -> Array:
        before, after = shape[:axis], shape[axis + 1 :]
        checked_frame_bytes([*before, *after], dtype)
        size, parts = math.prod(after) * dtype.itemsize, []
        for outer in range(math.prod(before)):
            file.seek(origin + (outer * shape[axis] + start) * size)
            parts.append(file.read((stop - start) * size))
            if not parts[-1]:
                break
        whole = len(parts[-1]) // size
        return np.frombuffer(b"".join(part[: whole * size] for part in parts), dtype).reshape(*before, whole, *after)

    def is_stored(axis: int, stop: int) -> bool:
        slices = (math.prod(shape[:axis]) - 1) * shape[axis] + stop
        return origin + slices * math.prod(shape[axis + 1 :]) * dtype.itemsize <= file_size

    array = LazyArray(shape, dtype, read_slice, contiguous_axis=0, is_stored=is_stored)
    return array.transposed() if fortran else array
