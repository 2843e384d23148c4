"""WAV and RF64, a channel a detector. libsndfile stops at 1,024 channels, and SciPy shifts 24-bit samples."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable, truncation_error
from oamflow.formats.recordings.raw import ring_frames, stored
from oamflow.formats.sample_types import SAMPLE_TYPES

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {  # By the coding, and the bytes that a sample takes.
    (_PCM, 1): "uint8",
    (_PCM, 2): "int16",
    (_PCM, 3): "int24",
    (_PCM, 4): "int32",
    (_FLOAT, 4): "float32",
    (_FLOAT, 8): "float64",
}
_UNFINISHED = (0, 2**31 - 1, 2**32 - 1)  # The sizes that a recorder writes until it knows.


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    with path.open("rb") as file:
        form, start, size = _chunks(file)
        coding, channels, rate, byte_rate, align, bits = struct.unpack_from("<HHIIHH", form)
        if coding == _EXTENSIBLE and len(form) >= 26:
            (coding,) = struct.unpack_from("<H", form, 24)
        if coding not in (_PCM, _FLOAT):
            raise Unreadable(f"is a compressed WAV (coding {coding}, {bits} bits); save it as PCM or floating point")
        if not channels:
            raise Unreadable("has a damaged WAV header, which gives no channels")
        width = used = -(-bits // 8)
        # `align` is the bytes in a frame. Some programs get it wrong, and then their byte rate contradicts it.
        if coding == _PCM and align % channels == 0 and byte_rate != rate * channels * used:
            width = max(used, align // channels)
        if not bits or (coding, width) not in _TYPES:
            raise Unreadable(f"has samples of {bits} bits in {width} bytes; save it as PCM of 8 to 32 bits, or floats")
        file.seek(start)
        claimed = None if size in _UNFINISHED else size // (channels * width)
        chunks = stored(file, SAMPLE_TYPES[_TYPES[coding, width]], [channels], claimed)
        yield from ring_frames(_unpadded(chunks, 8 * used, 8 * (width - used)) if width > used > 1 else chunks, rate)
        if claimed and (rest := _stray_bytes(file, start + size)) >= channels * width:
            options.note(f"{rest:,} bytes after the {claimed:,} frames that the header counts are left out")


def _chunks(file: IO[bytes]) -> tuple[bytes, int, int]:
    """The format chunk, and the position and size of the samples."""
    chunks: dict[bytes, bytes] = {}
    data = None
    file.seek(12)
    while not (data and b"fmt " in chunks) and len(head := file.read(8)) == 8:
        (name, size), start = struct.unpack("<4sI", head), file.tell()
        if name == b"data":
            data = start, size
        elif name in (b"fmt ", b"ds64"):
            chunks[name] = file.read(min(size, 40))
        elif not name.strip(b"\0"):  # Zeros would be walked eight at a time.
            break
        file.seek(start + size + size % 2)
    if not data:
        raise truncation_error(0)
    if len(chunks.get(b"fmt ", b"")) < 16:
        raise Unreadable("has no WAV format chunk")
    start, size = data
    return chunks[b"fmt "], start, int.from_bytes(chunks[b"ds64"][8:16], "little") if b"ds64" in chunks else size


def _unpadded(chunks: Iterator[Array], bits: int, padding: int) -> Iterator[Array]:
    """Samples of `bits` bits in wider words. The standard puts the padding below them, and many recorders above."""
    below = None
    for words in chunks:
        if below is None and words.any():
            below = not (words & 2**padding - 1).any()
        sign = 1 << bits - 1
        yield np.asarray(words >> padding if below else (words & 2 * sign - 1 ^ sign) - sign)


def _stray_bytes(file: IO[bytes], end: int) -> int:
    """How many bytes follow the samples and are no chunk, as when a recorder stops before it updates the header."""
    file.seek(end)
    return 0 if re.match(rb"\0?(?:[\w ]{4}|ID3|TAG)", file.read(5)) else file.seek(0, io.SEEK_END) - end
