"""Limit a source's frames in flight to what the flowgraph completes in half a second.

A limit in bytes alone would let a bit source queue minutes of work ahead of a camera, and Ctrl-C would take minutes to
drain it.
"""

import sys
from collections import deque

WINDOW_SECONDS = 0.5
_BATCHES_IN_FLIGHT = 8


class InFlightLimit:
    """Allows one more frame in flight than reached the sinks in the last `WINDOW_SECONDS`.

    So the limit starts small, and doubles with each round trip until some block is the bottleneck. It stays between
    `min_frames` and `max_frames`.
    """

    def __init__(self, min_frames: int = 2, max_frames: int = sys.maxsize) -> None:
        self._min_frames, self._max_frames = min_frames, max_frames
        self._history: deque[tuple[float, int]] = deque()  # Times within the window, each with `completed` then.
        self._completed_before_window = 0

    def next_batch_size(self, sent: int, completed: int, now: float) -> int:
        """Return how many frames the source may produce now, or 0, given its running totals and the time in seconds."""
        history = self._history
        if not history or now - history[-1][0] > WINDOW_SECONDS / 50:
            history.append((now, completed))
        history[-1] = history[-1][0], completed
        while now - history[0][0] > WINDOW_SECONDS:
            self._completed_before_window = history.popleft()[1]
        limit = min(max(self._min_frames, completed - self._completed_before_window + 1), self._max_frames)
        batch = max(1, limit // _BATCHES_IN_FLIGHT)  # Several in flight, so that the blocks work side by side.
        return batch if sent - completed + batch <= limit else 0
