"""Read WAV and RF64 files, in which each channel is a detector.

No library is used: libsndfile stops at 1,024 channels, and SciPy shifts 24-bit samples.
"""

import io
import re
import struct
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import Chunk, Deferred, ReadOptions, Unreadable, truncation_error
from oamflow.formats.recordings.raw import read_contiguous_frames, timed_ring_frames
from oamflow.formats.sample_types import SAMPLE_TYPES

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SAMPLE_TYPE_NAMES = {  # Keyed by the coding and the bytes per sample.
    (_PCM, 1): "uint8",
    (_PCM, 2): "int16",
    (_PCM, 3): "int24",
    (_PCM, 4): "int32",
    (_FLOAT, 4): "float32",
    (_FLOAT, 8): "float64",
}
_PLACEHOLDER_SIZES = (0, 2**31 - 1, 2**32 - 1)  # Recorders write these until they know the real size.


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the samples as ring frames, timed by the file's sample rate."""
    with options.keep_open(path.open("rb")) as file:
        format_chunk, start, size = _find_chunks(file)
        coding, channels, rate, byte_rate, align, bits = struct.unpack_from("<HHIIHH", format_chunk)
        if coding == _EXTENSIBLE and len(format_chunk) >= 26:
            (coding,) = struct.unpack_from("<H", format_chunk, 24)
        if coding not in (_PCM, _FLOAT):
            raise Unreadable(f"is a compressed WAV (coding {coding}, {bits} bits); save it as PCM or floating point")
        if not channels:
            raise Unreadable("has a damaged WAV header, which gives no channels")
        sample_bytes = used_bytes = -(-bits // 8)
        # `align` is the bytes in a frame. Some programs get it wrong, and then their byte rate contradicts it.
        if coding == _PCM and align % channels == 0 and byte_rate != rate * channels * used_bytes:
            sample_bytes = max(used_bytes, align // channels)
        if not bits or (coding, sample_bytes) not in _SAMPLE_TYPE_NAMES:
            raise Unreadable(
                f"has samples of {bits} bits in {sample_bytes} bytes; save it as PCM of 8 to 32 bits, or floats"
            )
        file.seek(start)
        claimed = None if size in _PLACEHOLDER_SIZES else size // (channels * sample_bytes)
        sample = SAMPLE_TYPES[_SAMPLE_TYPE_NAMES[coding, sample_bytes]]
        chunks = read_contiguous_frames(file, sample, [channels], claimed)
        if sample_bytes > used_bytes > 1:
            chunks = _remove_padding(chunks, 8 * used_bytes, 8 * (sample_bytes - used_bytes))
        done = 0
        for chunk in chunks:
            yield chunk.then(partial(timed_ring_frames, first=done, rate=rate))
            done += chunk.count
        if claimed and (rest := _stray_bytes(file, start + size)) >= channels * sample_bytes:
            options.note(f"{rest:,} bytes after the {claimed:,} frames that the header counts are left out")


def _find_chunks(file: IO[bytes]) -> tuple[bytes, int, int]:
    """Return the contents of the format chunk, and the offset and the size in bytes of the samples."""
    chunks: dict[bytes, bytes] = {}
    data = None
    file.seek(12)
    while not (data and b"fmt " in chunks) and len(head := file.read(8)) == 8:
        (name, size), start = struct.unpack("<4sI", head), file.tell()
        if name == b"data":
            data = start, size
        elif name in (b"fmt ", b"ds64"):
            chunks[name] = file.read(min(size, 40))
        elif not name.strip(b"\0"):  # Otherwise a run of zeros would be read eight bytes at a time.
            break
        file.seek(start + size + size % 2)
    if not data:
        raise truncation_error(0)
    if len(chunks.get(b"fmt ", b"")) < 16:
        raise Unreadable("has no WAV format chunk")
    start, size = data
    return chunks[b"fmt "], start, int.from_bytes(chunks[b"ds64"][8:16], "little") if b"ds64" in chunks else size


def _remove_padding(chunks: Iterator[Deferred[Array]], bits: int, padding: int) -> Iterator[Deferred[Array]]:
    """Extract signed samples of `bits` bits from words that also hold `padding` bits.

    The standard puts the padding below the sample, but many recorders put it above. The first chunk that is not all
    zeros shows which it is, for the whole file.
    """
    padded_below: bool | None = None
    unexamined: deque[Deferred[Array]] = deque()

    def extract(chunk: Deferred[Array], words: Array) -> Array:
        nonlocal padded_below
        while padded_below is None and chunk in unexamined:
            if (earliest := words if unexamined[0] is chunk else unexamined[0].load()).any():
                padded_below = not (earliest & 2**padding - 1).any()
            unexamined.popleft()
        sign = 1 << bits - 1
        return np.asarray(words >> padding if padded_below else (words & 2 * sign - 1 ^ sign) - sign)

    for chunk in chunks:
        if padded_below is None:
            unexamined.append(chunk)
        yield chunk.then(partial(extract, chunk))


def _stray_bytes(file: IO[bytes], end: int) -> int:
    """Count the bytes after the samples, unless they start another chunk.

    A recorder leaves such bytes when it stops before updating the header.
    """
    file.seek(end)
    return 0 if re.match(rb"\0?(?:[\w ]{4}|ID3|TAG)", file.read(5)) else file.seek(0, io.SEEK_END) - end
