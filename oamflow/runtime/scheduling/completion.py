"""Pass word upstream of which frames have gone all the way to the sinks."""

from collections import deque
from collections.abc import Iterable
from typing import TypeAlias

from oamflow.runtime.scheduling.frame_queue import FrameQueue

_Totals: TypeAlias = list[tuple[FrameQueue, int]]


class CompletionTracker:
    """A step has settled once all that it gave has. Edges that may drop hold nothing back."""

    def __init__(self, inputs: Iterable[FrameQueue], outputs: Iterable[FrameQueue]) -> None:
        self.handled = self.settled = 0  # In frames.
        self._inputs = list(inputs)
        self._outputs = [queue for queue in outputs if not queue.drops]
        self._steps: deque[tuple[int, _Totals, _Totals]] = deque()

    def record(self, count: int) -> None:
        """Note a step on so many frames, once it has taken and given them."""
        self.handled += count
        self._steps.append((self.handled, [(q, q.taken) for q in self._inputs], [(q, q.given) for q in self._outputs]))

    def settle(self) -> None:
        while self._steps:
            handled, taken, given = self._steps[0]
            for queue, count in given:
                if queue.settled < count and not queue.closed:
                    return
            for queue, count in taken:
                if count > queue.settled:
                    queue.settled = count
            self.settled = handled
            self._steps.popleft()
