from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from oamflow import Array, Field, Port, Source, Spec
from oamflow.core.stream import freeze
from oamflow.dsp.coding import ramp

from ..common import room_for


class RampSource(Source):
    """Floats that count from 0 to 4,092 over and over, through the frames, for a `ramp_sink` to check."""

    outputs = (Port("out", "samples"),)

    floats: int = Field(1024, ge=1, description="The float32 values in a frame.")
    frames: NonNegativeInt | Literal["endless"] = Field("endless", description="How many to give.")

    def configure(self) -> Spec:
        self._spec = Spec("samples", np.float32, (self.floats,))
        return self._spec

    def open(self) -> None:
        self._sent = 0
        ramp.fill(0, np.empty((1, 1), np.float32))  # Load the kernel.

    def read(self, count: int) -> Array | None:
        if isinstance(self.frames, int) and not (count := min(count, self.frames - self._sent)):
            return None
        ramp.fill(self._sent, frames := room_for(self, count, self._spec))
        self._sent += count
        return freeze(frames)
