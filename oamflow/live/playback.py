"""Play a recording over and over at a pace that the eye can follow, as if it came from a camera."""

import time
from typing import Any

import numpy as np
from pydantic import Field

from oamflow.core.block import Source
from oamflow.core.stream import Batch, Spec, read_only
from oamflow.core.units import Frequency
from oamflow.runtime.scheduling.block_caller import BlockCaller

POSITION_TAG = "frame_in_recording"


class Playback(Source):
    """The frames of a `recording_source`, from the start again after the last. So a single image is held.

    They are numbered on from one pass to the next, and a tag gives each one's own number.
    """

    live = ("rate",)

    reading: dict[str, Any] = Field(description="The parameters of `recording_source`.")
    rate: Frequency = Field(10.0, gt=0, description="Frames a second.")

    def configure(self) -> Spec:
        source = self._start_pass()
        source.close()
        if (spec := source.specs["out"]).kind not in ("image", "ring"):
            raise ValueError(f"{self.reading['path']} holds {spec}, and not a sensor's images or ring frames")
        return spec

    def open(self) -> None:
        self._source = self._start_pass()
        self._only_frame: Batch | None = None
        self._number, self._last_at = 0, -np.inf

    def read(self, count: int) -> Batch | np.ndarray:
        if (now := time.monotonic()) < (due := self._last_at + 1 / self.rate):
            return np.empty(0)
        self._last_at = max(due, now - 0.05)  # Make up for a late call, but not for a pause.
        batch = self._only_frame or self._next_frame()
        for warning in self._source.block.context._warnings:
            self.context.warn(warning)
        number, self._number = self._number, self._number + 1
        return Batch(batch.data, np.array([number]), tags={number: {POSITION_TAG: int(batch.seq[0])}})

    def close(self) -> None:
        self._source.close()

    def _start_pass(self) -> BlockCaller:
        return BlockCaller.alone("recording_source", None, **self.reading)

    def _next_frame(self) -> Batch:
        if not (emitted := self._source.read(1)):
            ended, self._source = self._source, self._start_pass()
            ended.close()
            if damage := ended.block.context._failure:  # What comes before it can still be looked at.
                self._source.block.context.warn(damage)
            emitted = self._source.read(1)
            if ended.frames_out == 1:
                self._only_frame = read_only(emitted[0][1])
        return emitted[0][1]
