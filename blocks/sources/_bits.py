"""The base class of `bit_source` and `packet_source`."""

import io
from pathlib import Path
from typing import BinaryIO

import numpy as np

from oamflow import Field, Port, Source, Spec
from oamflow.dsp.modem.constellation import QamOrder
from oamflow.formats.saved import plan_file

from ..transmitter._mapping import PlanPath


class BitFrameSource(Source):
    """A source of frames of bits, sized to fit a mapper, which may send a text or a file."""

    outputs = (Port("out", "bits"),)

    text: str | None = Field(None, description="A message, sent as UTF-8.")
    file: Path | None = Field(None, description="A file to send, in place of any text.")
    bits_per_frame: int | None = Field(None, ge=1, description="By default `modes` × log₂ `order`.")
    modes: int = Field(128, ge=1, description="The symbols in a frame, one a pair mode.")
    order: QamOrder = Field(2, description="The number of levels or points that a symbol has.")
    plan: PlanPath = None

    def configure(self) -> Spec:
        if self.file and (self.file.is_dir() or not self.file.exists()):
            raise ValueError(f"{self.file} is a folder" if self.file.is_dir() else f"there is no file {self.file}")
        width = self.modes * (self.order.bit_length() - 1)
        if self.bits_per_frame and (self.modes, self.order) != (128, 2) and self.bits_per_frame != width:
            raise ValueError("give `bits_per_frame`, or `modes` and `order`, but not both")
        self._width = sum(plan_file.load(self.plan).bits) if self.plan else self.bits_per_frame or width
        return Spec("bits", np.uint8, (self._width,))

    def _open_message(self) -> BinaryIO:
        """The file or the text, as a stream of bytes."""
        return self.file.open("rb") if self.file else io.BytesIO((self.text or "").encode(errors="surrogateescape"))
