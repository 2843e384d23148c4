"""Bytes to frames of bits and back, most significant bit first."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from oamflow.core.stream import Array, Batch, runs

# The tag on a message's last frame: how many of that frame's bits belong to the message.
LENGTH_TAG = "payload_bits"


class Framer:
    """Cuts a file into frames of `width` bits, reading only as far ahead as it must to recognise the last frame."""

    def __init__(self, file: BinaryIO, width: int) -> None:
        self._file = file
        self._width = width
        self._bits = np.empty(0, np.uint8)

    def read(self, count: int) -> tuple[Array, int | None]:
        """Return up to `count` frames as uint8 [frame, bit], and a length that is None until the file ends.

        At the end, the length is the number of bits in the last frame that are not padding.
        """
        wanted = count * self._width
        fresh = self._file.read(max(0, (wanted - len(self._bits)) // 8 + 1))
        bits = np.concatenate([self._bits, np.unpackbits(np.frombuffer(fresh, np.uint8))])
        bits, self._bits = bits[:wanted], bits[wanted:]
        padding = -len(bits) % self._width
        frames = np.concatenate([bits, np.zeros(padding, np.uint8)]).reshape(-1, self._width)
        return frames, None if len(self._bits) else self._width - padding


class Deframer:
    """Packs frames of bits into bytes. It drops padding, and fills in lost frames with zeros to keep the offsets."""

    def __init__(self) -> None:
        self._next = 0
        self._bits = np.empty(0, np.uint8)

    @property
    def spare_bits(self) -> int:
        """The number of bits that are waiting to complete a byte."""
        return len(self._bits)

    def restart(self) -> None:
        """Expect frame 0 next, as when another recording follows."""
        self._next = 0

    def pack(self, batch: Batch) -> bytes:
        """Add a batch of bits, and return the whole bytes that it completes."""
        parts = [batch] if len(stretches := runs(batch.seq)) == 1 else [batch[run] for run in stretches]
        return b"".join([piece for part in parts for piece in self._pack_run(part)])

    def _pack_run(self, batch: Batch) -> Iterator[bytes]:
        """Yield zeros for any gap before these consecutive frames, which may be millions long, and then their bytes."""
        frames, first = batch.data.reshape(len(batch), -1).astype(np.uint8, copy=False), int(batch.seq[0])
        if gap := (first - self._next) * frames.shape[1]:
            few = min(gap, 8 + gap % 8)
            yield self._append(np.zeros(few, np.uint8)) + bytes((gap - few) // 8)
        self._next = first + len(batch)
        if lengths := {number: tag[LENGTH_TAG] for number, tag in batch.tags.items() if LENGTH_TAG in tag}:
            keep = np.ones(frames.shape, bool)
            for number, length in lengths.items():
                keep[number - first, length:] = False
            frames = frames[keep]
        yield self._append(frames.ravel())

    def _append(self, bits: Array) -> bytes:
        bits = np.concatenate([self._bits, bits]) if len(self._bits) else bits
        whole = len(bits) - len(bits) % 8
        self._bits = bits[whole:].copy()
        return np.packbits(bits[:whole]).tobytes()
