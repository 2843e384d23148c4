import hashlib
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Array, Field, Spec, hook
from oamflow.dsp.coding import packets, reed_solomon
from oamflow.dsp.coding.packet_rows import RowFormat

from ._bits import BitFrameSource


class PacketSource(BitFrameSource):
    """A file or a text as packets, with scrambling, error correction and checksums, for a `packet_sink`.

    A packet has up to 255 rows, each a frame or as many frames as hold 512 bits. It survives while its lost rows,
    plus twice the wrong bytes in any column, come to no more than `parity`.
    """

    parity: int = Field(32, ge=2, le=192, description="Rows of each packet that are Reed-Solomon parity.")
    copies: PositiveInt | Literal["endless"] = Field(
        1, description="How many times to send it all, so that a receiver can fill in what it missed."
    )

    def configure(self) -> Spec:
        spec = super().configure()
        self._row_format = RowFormat(self._width)
        if not self.file and self.text is None:
            raise ValueError("give a `file` or a `text` to send")
        if self.file and not self.file.is_file():
            raise ValueError(f"{self.file} is not an ordinary file, and every packet has to carry its size and digest")
        return spec

    def open(self) -> None:
        self._bytes = self._open_message()
        self._packets, self._frames = self._encode_packets(), np.zeros((0, self._width), np.uint8)

    @hook
    def warm_up(self) -> None:
        reed_solomon.encode(np.ones((1, 1), np.uint8), parity=2)

    def read(self, count: int) -> Array | None:
        if not len(self._frames):
            self._frames = next(self._packets, self._frames)
        frames, self._frames = self._frames[:count], self._frames[count:]
        return frames if len(frames) else None

    def close(self) -> None:
        self._bytes.close()

    def _encode_packets(self) -> Iterator[Array]:
        """Yield the frames of each packet in turn, for all the copies."""
        sha256 = hashlib.sha256()
        while chunk := self._bytes.read(2**20):
            sha256.update(chunk)
        digest, size = sha256.digest()[: packets.DIGEST_BYTES], self._bytes.tell()
        step = packets.capacity(self._row_format, self.parity)
        offsets, number = range(0, max(size, 1), step), 0
        while self.copies == "endless" or number < self.copies * len(offsets):
            self._bytes.seek(offset := offsets[number % len(offsets)])
            piece = packets.FilePiece(digest, size, offset, self._bytes.read(min(step, size - offset)))
            yield packets.to_frames(piece, number, self._row_format, self.parity)
            number += 1
