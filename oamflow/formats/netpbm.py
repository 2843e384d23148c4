"""PGM and PPM, with one image or several. Pillow would rescale those whose maximum is not 255 or 65,535."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.frames import Frames, Reading, Unreadable, check_frame, cut_short

_HEADER = re.compile(rb"\s*P([2356])" + 3 * rb"(?:\s|#[^\r\n]*+)++(\d{1,12})" + rb"\s")
_LONGEST_HEADER = 2**16


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    with path.open("rb") as file:
        done = 0
        while (head := file.read(_LONGEST_HEADER)).strip(b"\0 \t\r\n"):
            if not (header := _HEADER.match(head)):
                raise cut_short(done) if done else Unreadable("has a damaged PGM header")
            file.seek(header.end() - len(head), 1)
            variant, width, height, top = map(int, header.groups())
            if not 0 < top < 2**16:
                raise Unreadable(f"claims a maximum of {top}; PGM allows 1 to 65,535")
            shape, dtype = (height, width, 3)[: 3 if variant in (3, 6) else 2], np.dtype(">u2" if top > 255 else "u1")
            size = check_frame(shape, dtype)
            body = file.read(size) if variant > 3 else _text(file, size // dtype.itemsize).astype(dtype).tobytes()
            if len(body) < size:
                raise cut_short(done)
            image = np.frombuffer(body, dtype).reshape(1, *shape)
            if image.max() > top:
                raise Unreadable(f"has counts above the maximum of {top} that it claims; its byte order may be wrong")
            yield Frames("image", image, meta={"saturation": top})
            done += 1


def _text(file: IO[bytes], count: int) -> Array:
    lines = []
    while count > 0 and (line := file.readline()):
        lines.append(np.array(line.partition(b"#")[0].split()[:count], np.uint16))
        count -= len(lines[-1])
    return np.concatenate([np.empty(0, np.uint16), *lines])
