"""Track which frames have gone all the way to the sinks, so that sources can limit how many are in flight."""

from collections import deque
from collections.abc import Iterable
from typing import TypeAlias

from oamflow.runtime.scheduling.frame_queue import FrameQueue

_Totals: TypeAlias = list[tuple[FrameQueue, int]]


class CompletionTracker:
    """Passes the counts of `completed` frames from one block's output queues back to its input queues.

    A batch is complete when every batch made from it has reached a sink. Outputs that may drop frames are not waited
    for. `processed` and `completed` are the block's own running totals of frames.
    """

    def __init__(self, inputs: Iterable[FrameQueue], outputs: Iterable[FrameQueue]) -> None:
        self.processed = self.completed = 0  # In frames.
        self._inputs = list(inputs)
        self._outputs = [queue for queue in outputs if not queue.drops]
        self._steps: deque[tuple[int, _Totals, _Totals]] = deque()

    def record(self, count: int) -> None:
        """Record a step on `count` frames. Call this after it has consumed its input and queued its output."""
        self.processed += count
        self._steps.append(
            (self.processed, [(q, q.consumed) for q in self._inputs], [(q, q.produced) for q in self._outputs])
        )

    def propagate_completion(self) -> None:
        """Mark the input of each step as completed, oldest first, if all of that step's output is."""
        while self._steps:
            processed, consumed, produced = self._steps[0]
            for queue, count in produced:
                if queue.completed < count and not queue.closed:
                    return
            for queue, count in consumed:
                if count > queue.completed:
                    queue.completed = count
            self.completed = processed
            self._steps.popleft()
