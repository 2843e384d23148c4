"""Pass word upstream of which frames have gone all the way to the sinks."""

from collections import deque
from collections.abc import Iterable
from typing import TypeAlias

from oamflow.runtime.scheduling.frame_queue import FrameQueue

_Totals: TypeAlias = list[tuple[FrameQueue, int]]


class CompletionTracker:
    """A step has settled once all that it gave has. Edges that may drop hold nothing back."""

    def __init__(self, inputs: Iterable[FrameQueue], outputs: Iterable[FrameQueue]) -> None:
        self.processed = self.completed = 0  # In frames.
        self._inputs = list(inputs)
        self._outputs = [queue for queue in outputs if not queue.drops]
        self._steps: deque[tuple[int, _Totals, _Totals]] = deque()

    def record(self, count: int) -> None:
        """Note a step on so many frames, once it has taken and given them."""
        self.processed += count
        self._steps.append(
            (self.processed, [(q, q.consumed) for q in self._inputs], [(q, q.produced) for q in self._outputs])
        )

    def propagate_completion(self) -> None:
        while self._steps:
            handled, taken, given = self._steps[0]
            for queue, count in given:
                if queue.completed < count and not queue.closed:
                    return
            for queue, count in taken:
                if count > queue.completed:
                    queue.completed = count
            self.completed = handled
            self._steps.popleft()
