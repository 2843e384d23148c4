"""How soon to ask again of a source that had nothing, and cannot say when it will have."""

import time

_SHORTEST, _LONGEST = 0.001, 0.01


class Backoff:
    """A twentieth of the time for which it has had nothing, so that an idle one costs next to nothing."""

    def __init__(self) -> None:
        self._since: float | None = None

    def reset(self) -> None:
        self._since = None

    def next_delay(self) -> float:
        now = time.monotonic()
        self._since = self._since or now
        return min(max((now - self._since) / 20, _SHORTEST), _LONGEST)
