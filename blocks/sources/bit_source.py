from typing import BinaryIO, Literal

import numpy as np
from pydantic import NonNegativeInt

from oamflow import Array, Batch, Field, Spec, hook
from oamflow.dsp.coding.framing import LENGTH_TAG, Framer
from oamflow.dsp.coding.prbs import Prbs
from oamflow.numerics.random import random_bits

from ._bits import BitFrameSource


class BitSource(BitFrameSource):
    """Bits from a text, a file, or a test pattern.

    Bytes go most significant bit first. A message's last frame is padded with zeros, and its tag
    `payload_bits` says how many of its bits are the message's.
    """

    pattern: Literal["random", "prbs7", "prbs15", "prbs23", "prbs31"] | None = Field(
        None, description="A test pattern, in place of any text. With no text or file it is `random`."
    )
    frames: NonNegativeInt | Literal["endless"] | None = Field(
        None,
        description="A message is repeated or cut to this many. By default it goes once, and a pattern endlessly.",
    )

    def configure(self) -> Spec:
        if self.file and self.pattern:
            raise ValueError("`file` and `pattern` are both given; choose one")
        return super().configure()

    def open(self) -> None:
        self._sent = 0
        self._bytes: BinaryIO | None = None
        self._prbs = Prbs(int(self.pattern[4:])) if self.pattern and self.pattern != "random" else None
        if self.file or (self.text is not None and not self.pattern):
            self._bytes = self._open_message()
            self._framer = Framer(self._bytes, self._width)

    @hook
    def warm_up(self) -> None:
        if not (self._bytes or self._prbs):
            self._pattern_frames(1)

    def read(self, count: int) -> Array | Batch | None:
        if isinstance(self.frames, int):
            count = min(count, self.frames - self._sent)
        if not count:
            return None
        frames = self._message_frames(self._bytes, count) if self._bytes else self._pattern_frames(count)
        self._sent += len(frames)
        return frames if len(frames) else None

    def close(self) -> None:
        if self._bytes:
            self._bytes.close()

    def _pattern_frames(self, count: int) -> Array:
        width = self._width
        if self._prbs:
            return self._prbs.bits(self._sent * width, count * width).reshape(count, width)
        bits = np.empty((count, width), np.uint8)
        random_bits(np.uint64(self.context.key), self._sent, bits)
        return bits

    def _message_frames(self, message: BinaryIO, count: int) -> Batch:
        bits, length = self._framer.read(count)
        seq = self._sent + np.arange(len(bits))
        if length and self.frames is not None and self.frames != self._sent + len(bits):
            message.seek(0)
        tags = {self._sent + len(bits) - 1: {LENGTH_TAG: length}} if length else {}
        return Batch(bits, seq, tags=tags)
