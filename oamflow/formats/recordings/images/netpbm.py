"""PGM and PPM, with one image or several. Pillow would rescale those whose maximum is not 255 or 65,535."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable, checked_frame_bytes, truncation_error

_HEADER = re.compile(rb"\s*P([2356])" + 3 * rb"(?:\s|#[^\r\n]*+)++(\d{1,12})" + rb"\s")
_NOTHING = re.compile(rb"(?:[\0\s]|#[^\r\n]*+)*+")
_LONGEST_HEADER = 2**16


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    with path.open("rb") as file:
        done = 0
        while not _NOTHING.fullmatch(head := file.read(_LONGEST_HEADER)):
            if not (header := _HEADER.match(head)):
                raise truncation_error(done) if done else Unreadable("has a damaged PGM header")
            file.seek(header.end() - len(head), 1)
            variant, width, height, top = map(int, header.groups())
            if not 0 < top < 2**16:
                raise Unreadable(f"claims a maximum of {top}; PGM allows 1 to 65,535")
            shape, dtype = (height, width, 3)[: 3 if variant in (3, 6) else 2], np.dtype(">u2" if top > 255 else "u1")
            size = checked_frame_bytes(shape, dtype)
            if head.startswith(b"\r\n", header.end() - 1) and path.stat().st_size == file.tell() + 1 + size:
                file.seek(1, 1)  # A Windows line end closes the header.
            count = size // dtype.itemsize
            values = _binary(file, size, dtype) if variant > 3 else _text(file, count)
            if len(values) < count:
                raise truncation_error(done)
            if values.max() > top:
                hint = "; its byte order may be wrong" * (variant > 3 and top > 255)
                raise Unreadable(f"has counts above the maximum of {top} that it claims{hint}")
            yield Frames("image", values.astype(dtype, copy=False).reshape(1, *shape), meta={"saturation": top})
            done += 1


def _binary(file: IO[bytes], size: int, dtype: np.dtype[Any]) -> Array:
    body = file.read(size)
    return np.frombuffer(body, dtype, len(body) // dtype.itemsize)


def _text(file: IO[bytes], count: int) -> Array:
    lines = []
    while count > 0 and (line := file.readline()):
        words = line.partition(b"#")[0].split()[:count]
        if wrong := [word for word in words if not word.isdigit() or len(word) > 9]:
            raise Unreadable(f"has {brief(wrong[0].decode('latin-1'))} where a count should be")
        lines.append(np.array(words, np.uint32))
        count -= len(lines[-1])
    return np.concatenate([np.empty(0, np.uint16), *lines])
