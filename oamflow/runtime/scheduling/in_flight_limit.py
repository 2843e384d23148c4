"""Bound the frames in flight by time.

A bound in bytes alone would let a bit source queue minutes of work ahead of a camera, and Ctrl-C
would take minutes to drain it.
"""

import sys
from collections import deque

WINDOW_SECONDS = 0.5
_BATCHES = 8


class InFlightLimit:
    """Allows as many frames in flight as reached the sinks in the last `WINDOW_SECONDS` seconds.

    The allowance starts small and doubles with each round trip until a block is the limit.
    It stays between `least` and `most`.
    """

    def __init__(self, least: int = 2, most: int = sys.maxsize) -> None:
        self._least, self._most = least, most
        self._history: deque[tuple[float, int]] = deque()
        self._before = 0

    def next_batch_size(self, sent: int, settled: int, now: float) -> int:
        """The size of the next batch, or 0 to wait."""
        history = self._history
        if not history or now - history[-1][0] > WINDOW_SECONDS / 50:
            history.append((now, settled))
        history[-1] = history[-1][0], settled
        while now - history[0][0] > WINDOW_SECONDS:
            self._before = history.popleft()[1]
        window = min(max(self._least, settled - self._before + 1), self._most)
        batch = max(1, window // _BATCHES)  # Several in flight, so that the blocks work side by side.
        return batch if sent - settled + batch <= window else 0
