"""Credit-based flow control: a sender may be only so many frames ahead of its receiver's acknowledgements.

Edges between processes and links between flowgraphs both use it. docs/reference/wire.md gives the rule under
"Back-pressure".
"""

import math
from collections import deque

from oamflow.core.stream import Spec
from oamflow.net import wire


def frame_limits(spec: Spec, buffer_bytes: float) -> tuple[int, int]:
    """Return how many frames a buffer holds, and the most to put in one batch. Both are at least 1.

    A batch takes at most half of the buffer, so that the sender can fill one while the receiver works on another.

    >>> frame_limits(Spec("ring", "int16", (492,)), buffer_bytes=10_000)
    (10, 5)
    """
    frame_bytes = wire.frame_cost(spec)
    capacity = math.ceil(buffer_bytes / frame_bytes)
    return capacity, max(1, min(wire.BATCH_BYTES // frame_bytes, capacity // 2))


class CreditWindow:
    """A sender's running totals of the frames `sent`, and of those that the receiver has `acknowledged`.

    With `max_messages`, there is also no credit while that many messages are unacknowledged.
    """

    def __init__(self, max_messages: int | None = None) -> None:
        self.sent = self.acknowledged = 0
        self._max_messages = max_messages
        self._unacknowledged: deque[int] = deque()  # The value of `sent` after each such message.

    def credit(self, capacity: int) -> int:
        """Return how many more frames may be sent now, if `capacity` may be unacknowledged. It can be negative."""
        if self._max_messages and len(self._unacknowledged) >= self._max_messages:
            return 0
        return capacity - self.sent + self.acknowledged

    def record_sent(self, frames: int) -> None:
        """Count one message of so many frames."""
        self.sent += frames
        if self._max_messages:
            self._unacknowledged.append(self.sent)

    def record_ack(self, ack: wire.Ack) -> None:
        """Regain the credit for what the receiver has taken. Raises WireError if it claims more than was sent."""
        if ack.taken > self.sent:
            raise wire.WireError(f"{ack.taken:,} frames were acknowledged, and only {self.sent:,} sent")
        if ack.taken > self.acknowledged:
            self.acknowledged = ack.taken
            while self._unacknowledged and self._unacknowledged[0] <= ack.taken:
                self._unacknowledged.popleft()
