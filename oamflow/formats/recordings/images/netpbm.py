"""Read PGM and PPM files. Pillow is not used, because it rescales those whose maximum is not 255 or 65,535."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    Chunk,
    Deferred,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    truncation_error,
)

_HEADER = re.compile(rb"\s*P([2356])" + 3 * rb"(?:\s|#[^\r\n]*+)++(\d{1,12})" + rb"\s")
_BLANK = re.compile(rb"(?:[\0\s]|#[^\r\n]*+)*+")
_MAX_HEADER_BYTES = 2**16


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield each image in the file, with the header's maximum as its nominal `saturation`."""
    with options.keep_open(path.open("rb")) as file:
        done = 0
        while not _BLANK.fullmatch(head := file.read(_MAX_HEADER_BYTES)):
            if not (header := _HEADER.match(head)):
                raise truncation_error(done) if done else Unreadable("has a damaged PGM header")
            file.seek(header.end() - len(head), 1)
            variant, width, height, maximum = map(int, header.groups())
            if not 0 < maximum < 2**16:
                raise Unreadable(f"claims a maximum of {maximum}; PGM allows 1 to 65,535")
            shape = (height, width, 3) if variant in (3, 6) else (height, width)
            dtype = np.dtype(">u2" if maximum > 255 else "u1")
            size = checked_frame_bytes(shape, dtype)
            if head.startswith(b"\r\n", header.end() - 1) and path.stat().st_size == file.tell() + 1 + size:
                file.seek(1, 1)  # A Windows line end closes the header.
            start = file.tell()
            load = partial(_read_image, file, start, variant > 3, shape, dtype, maximum, done)
            if variant > 3 and start + size <= path.stat().st_size:
                yield Deferred(1, (dtype, *shape), load)
                file.seek(start + size)
            else:
                frames, end = load(), file.tell()
                yield frames
                file.seek(end)
            done += 1


def _read_image(
    file: IO[bytes], start: int, binary: bool, shape: tuple[int, ...], dtype: np.dtype[Any], maximum: int, number: int
) -> Frames:
    """Read the image whose counts begin at byte `start`. Its `number` in the file is used in error messages."""
    file.seek(start)
    count = math.prod(shape)
    values = _read_binary(file, count * dtype.itemsize, dtype) if binary else _read_text(file, count)
    if len(values) < count:
        raise truncation_error(number)
    if values.max() > maximum:
        hint = "; its byte order may be wrong" * (binary and maximum > 255)
        raise Unreadable(f"has counts above the maximum of {maximum} that it claims{hint}")
    return Frames("image", values.astype(dtype, copy=False).reshape(1, *shape), meta={"saturation": maximum})


def _read_binary(file: IO[bytes], size: int, dtype: np.dtype[Any]) -> Array:
    body = file.read(size)
    return np.frombuffer(body, dtype, len(body) // dtype.itemsize)


def _read_text(file: IO[bytes], count: int) -> Array:
    lines = []
    while count > 0 and (line := file.readline()):
        words = line.partition(b"#")[0].split()[:count]
        if wrong := [word for word in words if not word.isdigit() or len(word) > 9]:
            raise Unreadable(f"has {brief(wrong[0].decode('latin-1'))} where a count should be")
        lines.append(np.array(words, np.uint32))
        count -= len(lines[-1])
    return np.concatenate([np.empty(0, np.uint16), *lines])
