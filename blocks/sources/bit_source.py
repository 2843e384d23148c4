import io
import time
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from pydantic import NonNegativeInt

from oamflow import Array, Batch, Field, Port, Source, Spec
from oamflow.dsp.payload import LENGTH_TAG, Framer
from oamflow.dsp.prbs import Prbs
from oamflow.dsp.random import random_bits

from ..common import Order


class BitSource(Source):
    """Bits from a text, a file, or a test pattern.

    Bytes go most significant bit first. A message's last frame is padded with zeros, and its tag
    `payload_bits` says how many of its bits are the message's.
    """

    outputs = (Port("out", "bits"),)

    text: str | None = Field(None, description="A message, sent as UTF-8.")
    file: Path | None = Field(None, description="A file to send, in place of any text.")
    pattern: Literal["random", "prbs7", "prbs15", "prbs23", "prbs31"] | None = Field(
        None, description="A test pattern, in place of any text. With no text or file it is `random`."
    )
    bits_per_frame: int | None = Field(None, ge=1, description="By default `modes` × log₂ `order`.")
    modes: int = Field(128, ge=1, description="The symbols in a frame, one a pair mode.")
    order: Order = Field(2, description="The number of levels that a symbol has.")
    frames: NonNegativeInt | Literal["endless"] | None = Field(
        None,
        description="A message is repeated or cut to this many. By default it goes once, and a pattern endlessly.",
    )

    def configure(self) -> Spec:
        if self.file and self.pattern:
            raise ValueError("`file` and `pattern` are both given; choose one")
        if self.file and (self.file.is_dir() or not self.file.exists()):
            raise ValueError(f"{self.file} is a folder" if self.file.is_dir() else f"there is no file {self.file}")
        self._width = self.modes * (self.order.bit_length() - 1)
        if self.bits_per_frame and (self.modes, self.order) != (128, 2) and self.bits_per_frame != self._width:
            raise ValueError("give `bits_per_frame`, or `modes` and `order`, but not both")
        self._width = self.bits_per_frame or self._width
        return Spec("bits", np.uint8, (self._width,))

    def open(self) -> None:
        self._sent = 0
        self._message: BinaryIO | None = None
        self._prbs = Prbs(int(self.pattern[4:])) if self.pattern and self.pattern != "random" else None
        if self.file or (self.text is not None and not self.pattern):
            text = (self.text or "").encode(errors="surrogateescape")
            self._message = self.file.open("rb") if self.file else io.BytesIO(text)
            self._framer = Framer(self._message, self._width)
        else:
            self._pattern(0)

    def read(self, count: int) -> Array | Batch | None:
        if isinstance(self.frames, int):
            count = min(count, self.frames - self._sent)
        if not count:
            return None
        frames = self._next_of(self._message, count) if self._message else self._pattern(count)
        self._sent += len(frames)
        return frames if len(frames) else None

    def close(self) -> None:
        if self._message:
            self._message.close()

    def _pattern(self, count: int) -> Array:
        width = self._width
        if self._prbs:
            return self._prbs.bits(self._sent * width, count * width).reshape(count, width)
        bits = np.empty((count, width), np.uint8)
        random_bits(np.uint64(self.context.key), self._sent, bits)
        return bits

    def _next_of(self, message: BinaryIO, count: int) -> Batch:
        bits, length = self._framer.read(count)
        seq = self._sent + np.arange(len(bits))
        if length and self.frames is not None and self.frames != self._sent + len(bits):
            message.seek(0)
        tags = {self._sent + len(bits) - 1: {LENGTH_TAG: length}} if length else {}
        return Batch(bits, seq, np.full(len(bits), time.time_ns()), tags)
