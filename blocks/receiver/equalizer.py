import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from oamflow import Batch, Block, Field, Port, Spec, Windows, hook
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.equalizer import AdaptiveEqualizer
from oamflow.dsp.modem.training import DATA, BurstFinder, Training
from oamflow.dsp.modem.training_monitor import NO_TRAINING_VALUES, TrainingMonitor
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.numerics.rounding import short_floats
from oamflow.optics.beams.ring_layout import LAYOUT_KEY, RingLayout

from .._frame_checks import row_length
from ._amplitudes import check_symbol_timed, phase_corrections

_MAX_CROSSTALK_MODES = 1024


class Equalizer(Block, undoes="Trainer"):
    """Learn the gain, the rotation and each mode's response, follow them as they change, and undo them.

    It learns from a `trainer`'s pilots and bursts, which it takes out, and from its own decisions. With no
    trainer it can only follow a channel that starts near nominal. It warns if the stream has no nominal
    `training`, or does not match it. Its result has the last `gain` and `rotation`, the `bursts` that it
    recognised, whether those showed the image to be `mirrored`, and the lists `modes`, `response` and `phases`.
    """

    inputs = (Port("in", "amplitudes"),)
    outputs = (Port("out", "amplitudes", "the data modes, as the mapper gave them"),)

    crosstalk: bool = Field(False, description="Also undo what speckle or turbulence leaks from mode to mode.")
    window: int = Field(32, ge=8, le=4096, description="Frames that are held back and learned from together.")
    learn: bool = Field(True, description="Set it false only to take the pilots and bursts out, for a comparison.")

    def configure(self, spec: Spec) -> Spec:
        check_symbol_timed(spec)
        self._spec, self._training = spec, Training.from_meta(spec.meta)
        if (pilots := self._training.pilots) >= row_length(spec):
            raise ValueError(f"the nominal `training` has {pilots} pilots, and a frame only {row_length(spec)} modes")
        self._constellation = Constellation.from_meta(spec.meta, row_length(spec) - self._training.pilots)
        self._modes = np.array(spec.meta.get("modes", range(1, row_length(spec) + 1)))
        if self.crosstalk and not self._training.frames:
            raise ValueError("`crosstalk` is learned from training frames; give the transmitter a `trainer` with some")
        self._layout = layout = RingLayout.from_meta(spec.meta)
        if layout and sum(layout.counts) != row_length(spec):
            raise ValueError(f"the nominal `layout` has {sum(layout.counts)} modes, and a frame {row_length(spec)}")
        if self.crosstalk and (max(layout.counts) if layout else row_length(spec)) > _MAX_CROSSTALK_MODES:
            raise ValueError(f"`crosstalk` takes at most {_MAX_CROSSTALK_MODES:,} modes on a ring")
        self.ratio = None if self._training.frames else 1
        used_up = ("training", "phases", "offset", LAYOUT_KEY, *[COUNTS_KEY] * self.learn)
        meta = {key: value for key, value in spec.meta.items() if key not in used_up}
        data = self._modes[~self._training.pilot_mask(row_length(spec))]
        return Spec("amplitudes", np.complex64, data.shape, meta | {"modes": data})

    def open(self) -> None:
        training, unit_gain = self._training, COUNTS_KEY not in self._spec.meta
        self._windows, self._corrections = Windows(self.window, training.frames), phase_corrections(self._spec)
        numbers = self._layout.numbers if self._layout else self._modes
        self._equalizer = AdaptiveEqualizer(
            self._constellation,
            training,
            numbers,
            self.crosstalk,
            unit_gain,
            self._corrections,
            "offset" in self._spec.meta,
        )
        self._finder = BurstFinder(training, self._equalizer.burst) if training.frames else None
        self._threads, self._monitor = ThreadpoolController(), TrainingMonitor(self._constellation, training)
        if "training" not in self._spec.meta:
            self.context.warn(NO_TRAINING_VALUES)

    @hook
    def warm_up(self, batch: Batch) -> None:
        one_mode = AdaptiveEqualizer(Constellation.pam(2), Training(), np.array([1]), crosstalk=False, unit_gain=True)
        one_mode(np.ones((1, 1), np.complex64), np.array([DATA]))

    def process(self, batch: Batch) -> Batch | None:
        return self._windows.feed(batch, self._equalize_window)

    def flush(self) -> Batch | None:
        rest = self._windows.flush(self._equalize_window)
        self._warn(ended=True)
        return rest

    def result(self) -> dict[str, Any] | None:
        if not self.learn:
            return None
        carrier, response = self._equalizer.carrier, self._equalizer.response
        scale = float(np.median(np.abs(response)))
        turns = 2 / self._layout.step if self._layout else 1  # The carrier's angle is that of pair modes.
        return {
            "gain": carrier.gain * scale,
            "rotation": turns * math.remainder(carrier.angle, math.pi),
            "bursts": self._finder.bursts if self._finder else 0,
            "mirrored": self._equalizer.mirrored,
            "modes": self._modes.tolist(),
            "response": short_floats(np.abs(response) / scale),
            "phases": short_floats(np.angle(response)),
        }

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        bursts = f", {result['bursts']:,} training burst{'s' * (result['bursts'] > 1)}" * bool(result["bursts"])
        rotation = (
            f"{round(math.degrees(result['rotation']), 3) + 0:g} deg{', mirrored' * bool(result.get('mirrored'))}"
        )
        return f"gain {result['gain']:.3g}, rotation {rotation}{bursts}"

    def _equalize_window(self, frames: Batch, count: int) -> Batch:
        received = np.nan_to_num((frames.data * self._corrections).astype(np.complex64), posinf=0, neginf=0)
        with self._threads.limit(limits=1):  # Threads could reorder sums.
            if self._finder:
                roles, numbers = self._finder.classify(received, frames.seq, count)
            else:
                roles, numbers = np.full(count, DATA), frames.seq[:count]
            sent = self._equalizer(received[:count], roles) if self.learn else received[:count]
        self._monitor.add(roles, sent if self.learn else None, self._equalizer.response)
        self._warn(ended=False)
        return frames[:count].with_data(sent[:, self._equalizer.is_data])[roles == DATA].renumbered(numbers)

    def _warn(self, ended: bool) -> None:
        for warning in self._monitor.warnings(ended):
            self.context.warn(warning)
