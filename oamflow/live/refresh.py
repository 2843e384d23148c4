"""Choose how often the live view redraws, so that it takes no CPU time that the run needs."""

import time

import psutil

from oamflow.core.device import Device
from oamflow.core.hooks import has_hook
from oamflow.graph.plan import Plan

FAST_REFRESH_SECONDS, SLOW_REFRESH_SECONDS = 0.2, 1.0
_SPARE_CORES = 0.5  # Idle cores needed for fast redraws, which use up to a quarter of a core.
# If this process uses more than this share of a core, the blocks run in it and compete with the server for the GIL.
_BUSY_SHARE = 0.8
_MEASURING_SECONDS = 1.0


class RefreshInterval:
    """The time between redraws, in `seconds`. It is short only while the machine has CPU time to spare."""

    def __init__(self) -> None:
        self.seconds = FAST_REFRESH_SECONDS
        self._measured_at, self._cpu_times = 0.0, _cpu_times()

    def update(self, run_seconds: float) -> None:
        """Choose the interval from the recent CPU use, at most once a second. `run_seconds` is the age of the run."""
        if (span := run_seconds - self._measured_at) >= _MEASURING_SECONDS:
            before, self._measured_at, self._cpu_times = self._cpu_times, run_seconds, _cpu_times()
            idle, own = ((now - then) / span for now, then in zip(self._cpu_times, before, strict=True))
            self.seconds = FAST_REFRESH_SECONDS if idle >= _SPARE_CORES and own < _BUSY_SHARE else SLOW_REFRESH_SECONDS


def runs_flat_out(plan: Plan) -> bool:
    """Whether only the processor sets a run's pace: it has no hardware, and no block with a `rate`."""
    classes = [recipe.cls for recipe in plan.blocks.values()]
    return not any(issubclass(cls, Device) or has_hook(cls, "make_safe") or "rate" in cls.live for cls in classes)


def _cpu_times() -> tuple[float, float]:
    """Return the total idle time of the machine's cores and the CPU time of this process, in seconds."""
    return psutil.cpu_times().idle, time.process_time()
