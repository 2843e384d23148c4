"""WAV and RF64, a channel a detector. libsndfile stops at 1,024 channels, and SciPy shifts 24-bit samples."""

import struct
from collections.abc import Iterator
from pathlib import Path

from oamflow.formats.frames import Frames, Reading, Unreadable, cut_short
from oamflow.formats.raw import SAMPLES, ring_frames, stored

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): "uint8",
    (_PCM, 16): "int16",
    (_PCM, 24): "int24",
    (_PCM, 32): "int32",
    (_FLOAT, 32): "float32",
    (_FLOAT, 64): "float64",
}


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    with path.open("rb") as file:
        file.seek(12)
        chunks: dict[bytes, bytes] = {}
        while len(head := file.read(8)) == 8:
            name, size = struct.unpack("<4sI", head)
            if name == b"data":
                break
            start = file.tell()
            chunks[name] = file.read(min(size, 40))
            file.seek(start + size + size % 2)
        else:
            raise cut_short(0)
        if b"fmt " not in chunks:
            raise Unreadable("has no WAV format chunk")
        coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
        if coding == _EXTENSIBLE:
            (coding,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        if not (sample := SAMPLES.get(_TYPES.get((coding, -(-bits // 8) * 8), ""))) or not channels:
            raise Unreadable(f"is a compressed WAV (coding {coding}, {bits} bits); save it as PCM or floating point")
        if b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        unfinished = size in (0, 2**31 - 1, 2**32 - 1)  # What a recorder writes until it knows.
        claimed = None if unfinished else size // (channels * sample.bits // 8)
        yield from ring_frames(stored(file, sample, [channels], claimed), rate)
