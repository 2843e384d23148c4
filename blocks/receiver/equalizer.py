import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from oamflow import Batch, Block, Field, Port, Spec
from oamflow.core.stream import renumbered
from oamflow.core.windows import Windows
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.equalizer import AdaptiveEqualizer
from oamflow.dsp.modem.training import DATA, BurstFinder, Training
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.numerics.rounding import short_floats

from .._frame_checks import row_length
from ._amplitudes import check_symbol_timed, phase_corrections

_MOST_WITH_CROSSTALK = 1024


class Equalizer(Block):
    """Learn the gain, the rotation and each mode's response, follow them as they change, and undo them.

    It learns from a `trainer`'s pilots and bursts, which it takes out, and from its own decisions. With no
    trainer it can only follow a channel that starts near nominal. Its result has the last `gain` and
    `rotation`, the `bursts` that it recognised, and the lists `modes`, `response` and `phases`.
    """

    inputs = (Port("in", "amplitudes"),)
    outputs = (Port("out", "amplitudes", "the data modes, as the mapper gave them"),)
    _undoes = ("Trainer",)

    crosstalk: bool = Field(False, description="Also undo what speckle or turbulence leaks from mode to mode.")
    window: int = Field(32, ge=8, le=4096, description="Frames that are held back and learned from together.")
    learn: bool = Field(True, description="Set it false only to take the pilots and bursts out, for a comparison.")

    def configure(self, spec: Spec) -> Spec:
        check_symbol_timed(spec)
        self._spec, self._training = spec, Training(**spec.meta.get("training", {}))
        self._symbols = Constellation.from_meta(spec.meta, row_length(spec) - self._training.pilots)
        self._modes = np.array(spec.meta.get("modes", range(1, row_length(spec) + 1)))
        if self.crosstalk and not self._training.frames:
            raise ValueError("`crosstalk` is learned from training frames; give the transmitter a `trainer` with some")
        if self.crosstalk and row_length(spec) > _MOST_WITH_CROSSTALK:
            raise ValueError(f"`crosstalk` takes at most {_MOST_WITH_CROSSTALK:,} modes")
        self.ratio = None if self._training.frames else 1
        spent = ("training", "phases", *[COUNTS_KEY] * self.learn)
        meta = {key: value for key, value in spec.meta.items() if key not in spent}
        data = self._modes[~self._training.pilot_mask(row_length(spec))]
        return Spec("amplitudes", np.complex64, data.shape, meta | {"modes": data})

    def open(self) -> None:
        training, nominal = self._training, COUNTS_KEY not in self._spec.meta
        self._equalize = AdaptiveEqualizer(self._symbols, training, self._modes, self.crosstalk, nominal)
        self._finder = BurstFinder(training, self._equalize.burst) if training.frames else None
        self._windows, self._untwist = Windows(self.window, training.frames), phase_corrections(self._spec)
        self._threads, self._frames = ThreadpoolController(), 0

    def process(self, batch: Batch) -> Batch | None:
        return self._windows.feed(batch, self._window)

    def flush(self) -> Batch | None:
        rest = self._windows.flush(self._window)
        if self.learn and self._finder and self._frames and not self._finder.bursts:
            self.context.warn("no training frames were recognised, so the channel was taken to start as nominal")
        return rest

    def result(self) -> dict[str, Any] | None:
        if not self.learn:
            return None
        carrier, response = self._equalize.carrier, self._equalize.response
        scale = float(np.median(np.abs(response)))
        return {
            "gain": carrier.gain * scale,
            "rotation": math.remainder(carrier.angle, math.pi),
            "bursts": self._finder.bursts if self._finder else 0,
            "modes": self._modes.tolist(),
            "response": short_floats(np.abs(response) / scale),
            "phases": short_floats(np.angle(response)),
        }

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        bursts = f", {result['bursts']:,} training burst{'s' * (result['bursts'] > 1)}" * bool(result["bursts"])
        return f"gain {result['gain']:.3g}, rotation {round(math.degrees(result['rotation']), 3) + 0:g} deg{bursts}"

    def _window(self, frames: Batch, count: int) -> Batch:
        self._frames += count
        received = np.nan_to_num((frames.data * self._untwist).astype(np.complex64), posinf=0, neginf=0)
        with self._threads.limit(limits=1):  # Threads could reorder sums.
            if self._finder:
                roles, numbers = self._finder.classify(received, frames.seq, count)
            else:
                roles, numbers = np.full(count, DATA), frames.seq[:count]
            sent = self._equalize(received[:count], roles) if self.learn else received[:count]
        return renumbered(frames[:count].with_data(sent[:, self._equalize.is_data])[roles == DATA], numbers)
