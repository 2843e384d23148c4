"""Where one block's time goes, for a run that is being measured."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from oamflow.core.stream import Array, Spec

STATES = ("working", "sending", "starved", "held_back", "ready")
_BINS_AN_E_FOLD = 100


class Meter:
    """Running totals: the seconds in each of `STATES`, the processor's seconds, and a sink's latencies.

    A block is `sending` while it hands its frames on, and `ready` while others in its process have their turn.
    """

    def __init__(self) -> None:
        self.drained = False  # Whether the block read its input to the end.
        self._inputs: list[dict[str, int]] = []
        self._seconds = dict.fromkeys(STATES, 0.0)
        self._state, self._since = "starved", time.monotonic()
        self._cpu = self._cpu_then = 0.0
        self._last = 0, self._since  # The frames so far, and when the last step on them ended.
        self._latencies: Counter[int] = Counter()

    def set_inputs(self, inputs: Iterable[Spec]) -> None:
        self._inputs = [
            {"bytes": spec.frame_bytes, "bits": math.prod(spec.shape) if spec.kind == "bits" else 0} for spec in inputs
        ]

    def enter(self, state: str) -> None:
        if state == self._state:
            return
        now = time.monotonic()
        if state == "working":
            self._cpu_then = time.thread_time()
        elif self._state == "working":
            self._cpu += time.thread_time() - self._cpu_then
        seconds = self._seconds | {self._state: self._seconds[self._state] + now - self._since}
        self._seconds, self._state, self._since = seconds, state, now

    def count_frames(self, frames: int) -> None:
        self._last = self._last[0] + frames, time.monotonic()

    def record_latencies(self, times: Array) -> None:
        """Note how long ago the source gave these frames."""
        now = time.time_ns()
        starts = [0] if times[0] == times[-1] else [0, *(np.flatnonzero(times[1:] != times[:-1]) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(times)], strict=True):
            self._latencies[round(_BINS_AN_E_FOLD * math.log(max(now - int(times[start]), 1)))] += stop - start

    def snapshot(self) -> dict[str, Any]:
        """Plain data. Safe to call from another thread."""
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


def quantile(latencies: Mapping[int, int], share: float) -> float:
    """The latency in seconds, to 1%, within which this share of the frames arrived."""
    bins = sorted(latencies)
    totals = np.cumsum([latencies[each] for each in bins])
    return math.exp(bins[int(np.searchsorted(totals, share * totals[-1]))] / _BINS_AN_E_FOLD) / 1e9
