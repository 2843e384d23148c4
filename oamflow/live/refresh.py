"""How often the page should redraw. A browser on this machine must not take its time from the stream."""

import psutil

QUICK_SECONDS, SLOW_SECONDS = 0.2, 1.0
_SPARE_CORES = 0.5  # A quick page takes up to a quarter of one.
_SPAN_SECONDS = 1.0


class Refresh:
    """`pause` is the seconds between redraws."""

    def __init__(self) -> None:
        self.pause = QUICK_SECONDS
        self._since, self._idle = 0.0, psutil.cpu_times().idle

    def update(self, seconds: float) -> None:
        if (span := seconds - self._since) >= _SPAN_SECONDS:
            idle = psutil.cpu_times().idle
            self.pause = QUICK_SECONDS if (idle - self._idle) / span >= _SPARE_CORES else SLOW_SECONDS
            self._since, self._idle = seconds, idle
