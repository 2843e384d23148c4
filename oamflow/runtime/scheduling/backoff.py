"""Choose how often to poll a source that has no frames and cannot signal when it will have some."""

import time

_MIN_SECONDS, _MAX_SECONDS = 0.001, 0.01


class Backoff:
    """A polling delay that grows while a source is idle, so that an idle source costs almost nothing."""

    def __init__(self) -> None:
        self._empty_since: float | None = None

    def reset(self) -> None:
        """Record that the source has returned frames."""
        self._empty_since = None

    def next_delay(self) -> float:
        """Return the seconds to wait: a twentieth of the time for which the source has been idle, from 1 to 10 ms."""
        now = time.monotonic()
        self._empty_since = self._empty_since or now
        return min(max((now - self._empty_since) / 20, _MIN_SECONDS), _MAX_SECONDS)
