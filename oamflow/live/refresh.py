"""How often the page should redraw. Neither its browser nor its server may take their time from the stream."""

import time

import psutil

QUICK_SECONDS, SLOW_SECONDS = 0.2, 1.0
_SPARE_CORES = 0.5  # A quick page takes up to a quarter of one.
_BUSY = 0.8  # Of this process's time. The stream is then in it, and shares its interpreter with the server.
_SPAN_SECONDS = 1.0


class Refresh:
    """`pause` is the seconds between redraws."""

    def __init__(self) -> None:
        self.pause = QUICK_SECONDS
        self._since, self._times = 0.0, _times()

    def update(self, seconds: float) -> None:
        if (span := seconds - self._since) >= _SPAN_SECONDS:
            before, self._since, self._times = self._times, seconds, _times()
            idle, own = ((now - then) / span for now, then in zip(self._times, before, strict=True))
            self.pause = QUICK_SECONDS if idle >= _SPARE_CORES and own < _BUSY else SLOW_SECONDS


def _times() -> tuple[float, float]:
    """The seconds that the machine's cores have idled, and that this process has worked."""
    return psutil.cpu_times().idle, time.process_time()
