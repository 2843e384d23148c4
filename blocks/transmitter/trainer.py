from dataclasses import asdict
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Batch, Block, Field, Port, Spec
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.training import MIN_BURST_FRAMES, Training

from .._frame_checks import row_length

_BYTES_PER_SYMBOL = 50  # While a burst is made.


class Trainer(Block):
    """Add pilot modes and bursts of training frames, for an `equalizer` to learn from and take out again.

    Both hold symbols that the transmitter could send anyway, so a PAM link still needs no control of phase.
    """

    inputs = (Port("in", "amplitudes"),)
    outputs = (Port("out", "amplitudes"),)

    pilots: int = Field(8, ge=0, le=1024, description="Modes to add, spread among the others, at a fixed level.")
    frames: int = Field(16, ge=0, le=1024, description="In a burst: none, or 4 or more. The stream starts with one.")
    every: PositiveInt | Literal["never"] = Field(512, description="Frames of data from one burst to the next.")

    def configure(self, spec: Spec) -> Spec:
        if "training" in spec.meta:
            raise ValueError("these frames have been through a trainer already")
        if 0 < self.frames < MIN_BURST_FRAMES:
            raise ValueError(f"a burst of under {MIN_BURST_FRAMES} `frames` cannot be told from data")
        self._training = Training(self.pilots, self.frames, None if self.every == "never" else self.every)
        self._constellation = Constellation.from_meta(spec.meta, row_length(spec))
        self._dtype, modes = spec.dtype, row_length(spec) + self.pilots
        self.context.check_memory(
            _BYTES_PER_SYMBOL * self.frames * modes, "a burst of training", "use fewer `frames` or modes"
        )
        self.ratio, self.stateless = (None, False) if self.frames else (1, True)
        return spec.derive("amplitudes", spec.dtype, (modes,), training=asdict(self._training))

    def open(self) -> None:
        burst = self._training.burst(self._constellation)
        self._burst = (burst if self._dtype.kind == "c" else burst.real).astype(self._dtype)
        self._last_period = -1  # The last period whose burst has been sent.

    def process(self, batch: Batch) -> Batch:
        batch = batch.with_data(self._training.with_pilots(batch.data, self._constellation))
        if not self.frames:
            return batch
        periods, parts = batch.seq // (self._training.period - self.frames), []
        for period in np.unique(periods).tolist():
            data, shift = batch[periods == period], self.frames * (period + 1)
            if period > self._last_period:
                numbers, self._last_period = period * self._training.period + np.arange(self.frames), period
                parts.append(Batch(self._burst, numbers, data.time[:1].repeat(self.frames)))
            parts.append(data.renumbered(data.seq + shift))
        return Batch.concatenate(parts)
