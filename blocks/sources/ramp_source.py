from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from oamflow import Array, Field, Port, Source, Spec, freeze, hook
from oamflow.dsp.coding import ramp


class RampSource(Source):
    """Floats that count from 0 to 4,092 over and over, through the frames, for a `ramp_sink` to check."""

    outputs = (Port("out", "samples"),)

    floats: int = Field(1024, ge=1, description="The float32 values in a frame.")
    frames: NonNegativeInt | Literal["endless"] = Field("endless", description="The number of frames.")

    def configure(self) -> Spec:
        return Spec("samples", np.float32, (self.floats,))

    def open(self) -> None:
        self._sent = 0

    @hook
    def warm_up(self) -> None:
        self.read(1)

    def read(self, count: int) -> Array | None:
        if isinstance(self.frames, int) and not (count := min(count, self.frames - self._sent)):
            return None
        ramp.fill(self._sent, frames := self.context.allocate(count))
        self._sent += count
        return freeze(frames)
