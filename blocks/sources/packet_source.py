import hashlib
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Array, Field, Spec
from oamflow.dsp.coding import packets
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
        self._form = RowFormat(self._width)
        if not self.file and self.text is None:
            raise ValueError("give a `file` or a `text` to send")
        if self.file and not self.file.is_file():
            raise ValueError(f"{self.file} is not an ordinary file, and every packet has to carry its size and digest")
        return spec

    def open(self) -> None:
        self._bytes = self._message()
        self._packets, self._frames = self._each_packet(), np.zeros((0, self._width), np.uint8)

    def read(self, count: int) -> Array | None:
        if not len(self._frames):
            self._frames = next(self._packets, self._frames)
        frames, self._frames = self._frames[:count], self._frames[count:]
        return frames if len(frames) else None

    def close(self) -> None:
        self._bytes.close()

    def _each_packet(self) -> Iterator[Array]:
        form, whole = self._form, hashlib.sha256()
        while chunk := self._bytes.read(2**20):
            whole.update(chunk)
        digest, size, step = (
            whole.digest()[: packets.DIGEST_BYTES],
            self._bytes.tell(),
            packets.capacity(form, self.parity),
        )
        offsets, number = range(0, max(size, 1), step), 0
        while self.copies == "endless" or number < self.copies * len(offsets):
            self._bytes.seek(offset := offsets[number % len(offsets)])
            piece = packets.FilePiece(digest, size, offset, self._bytes.read(min(step, size - offset)))
            yield packets.to_frames(piece, number, form, self.parity)
            number += 1
