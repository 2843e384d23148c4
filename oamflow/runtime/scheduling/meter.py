"""Measure where one block's time goes, for `oamflow bench`."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from oamflow.core.stream import Array, Spec

STATES = ("working", "sending", "starved", "held_back", "ready")
_BINS_PER_E_FOLD = 100


class Meter:
    """One block's running totals: the seconds in each of `STATES`, its processor time, and a sink's latencies.

    A block is `working` in its own code, `sending` while it queues its output, `starved` while it waits for input,
    `held_back` while it waits for the blocks after it, and `ready` while others in its process have their turn.
    """

    def __init__(self) -> None:
        self.drained = False  # Whether the block read its input to the end.
        self._inputs: list[dict[str, int]] = []
        self._seconds = dict.fromkeys(STATES, 0.0)
        self._state, self._since = "starved", time.monotonic()
        self._cpu = self._cpu_at_start = 0.0
        self._last = 0, self._since  # The frames so far, and when the last step on them ended.
        self._latencies: Counter[int] = Counter()

    def set_inputs(self, inputs: Iterable[Spec]) -> None:
        """Record the size of a frame on each of the block's inputs."""
        self._inputs = [
            {"bytes": spec.frame_bytes, "bits": math.prod(spec.shape) if spec.kind == "bits" else 0} for spec in inputs
        ]

    def enter(self, state: str) -> None:
        """Record that the block is now in one of `STATES`."""
        if state == self._state:
            return
        now = time.monotonic()
        if state == "working":
            self._cpu_at_start = time.thread_time()
        elif self._state == "working":
            self._cpu += time.thread_time() - self._cpu_at_start
        seconds = self._seconds | {self._state: self._seconds[self._state] + now - self._since}
        self._seconds, self._state, self._since = seconds, state, now

    def count_frames(self, frames: int) -> None:
        """Record that the block has just finished a step on so many frames."""
        self._last = self._last[0] + frames, time.monotonic()

    def record_latencies(self, times: Array) -> None:
        """Add frames that have just reached a sink to the histogram, given their source's times in nanoseconds."""
        now = time.time_ns()
        starts = [0] if times[0] == times[-1] else [0, *(np.flatnonzero(times[1:] != times[:-1]) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(times)], strict=True):
            self._latencies[round(_BINS_PER_E_FOLD * math.log(max(now - int(times[start]), 1)))] += stop - start

    def snapshot(self) -> dict[str, Any]:
        """Return the totals as plain data. Safe to call from another thread."""
        seconds, state, since = self._seconds, self._state, self._since
        seconds = seconds | {state: seconds[state] + time.monotonic() - since}
        return {
            "seconds": seconds,
            "cpu": self._cpu,
            "last": self._last,
            "latencies": [*dict(self._latencies).items()],
            "inputs": self._inputs,
            "drained": self.drained,
        }


def quantile(latencies: Mapping[int, int], fraction: float) -> float:
    """Return the latency in seconds, to 1%, within which this fraction of the frames in a `Meter`'s histogram came."""
    bins = sorted(latencies)
    totals = np.cumsum([latencies[each] for each in bins])
    return math.exp(bins[int(np.searchsorted(totals, fraction * totals[-1]))] / _BINS_PER_E_FOLD) / 1e9
