"""Send one stream to another flowgraph, or to any peer that follows docs/wire.md."""

import math
import time
from collections import deque
from collections.abc import Callable

from oamflow.core.stream import Batch, Spec
from oamflow.net import wire
from oamflow.net.connection import ClientConnection
from oamflow.net.keys import Keys

MESSAGES_AHEAD = 8  # Fewer than an inlet queues, so that it always goes on to read the pings.
_WAIT_SECONDS = 0.1
_REFUSAL_SECONDS = 2.0


class StreamSender:
    """`taken` counts the frames that the other end has acknowledged, and `closed` says that it wants no more."""

    def __init__(self, address: str, keys: Keys | None, spec: Spec, buffer: float, silence: float) -> None:
        self.acknowledged = 0
        self.closed = False
        self._address, self._spec, self._silence = address, spec, silence
        self._capacity = math.ceil(buffer / wire.frame_cost(spec))
        self._batch = max(1, min(wire.BATCH_BYTES // wire.frame_cost(spec), self._capacity // 2))
        self._ahead: deque[int] = deque()  # The running total of frames, after each message that is not yet taken.
        self._sent = 0
        self._refused: float | None = None
        self._caller = ClientConnection(address, keys, keys.public if keys else None, silence, wire.MAX_ACK_BYTES)

    def connect(self, seconds: float) -> bool:
        """Wait so long for the other end, and say whether it has the spec on its way."""
        line = self._caller.line
        line.events.poll(round(1000 * seconds))
        if line.update().greeted:
            self._caller.send(wire.encode(self._spec))
            return True
        self._refused = (self._refused or time.monotonic()) if line.turned_away else None
        if self._refused and time.monotonic() - self._refused > _REFUSAL_SECONDS:
            raise ValueError(f"{self._address} hangs up: it has another `key`, or is not a zmq_source")
        return False

    def send(self, batch: Batch) -> None:
        """Return once all of it is on its way, or the other end has closed."""
        for start in range(0, len(batch), self._batch):
            part = batch[start : start + self._batch]
            self._await_room(len(part))
            if not self.closed:
                self._caller.send(wire.encode(part))
                self._sent += len(part)
                self._ahead.append(self._sent)

    def finish(self, end: int) -> None:
        """End the stream, and wait until the other end has all of it."""
        self._caller.send(wire.encode(wire.End(end)))
        self._await(lambda: False)

    def close(self) -> None:
        self._caller.close()

    def _await_room(self, count: int) -> None:
        self._await(
            lambda: self._sent + count - self.acknowledged <= self._capacity and len(self._ahead) < MESSAGES_AHEAD
        )

    def _await(self, enough: Callable[[], bool]) -> None:
        while not self.closed:
            gone = self._caller.gone  # Asked first, so that its last word is not missed.
            if (message := self._caller.receive(0 if enough() else _WAIT_SECONDS)) is not None:
                self._handle(wire.decode(message, None))
            elif gone:
                raise ValueError(
                    f"lost {self._address}, which has {self.acknowledged:,} of the {self._sent:,} frames sent for "
                    f"certain: it ended, or did not answer for {self._silence:g} s"
                )
            elif enough():
                return

    def _handle(self, message: wire.Message) -> None:
        if isinstance(message, wire.Refusal):
            raise ValueError(f"{self._address} refuses the stream: {message.reason}")
        if not isinstance(message, wire.Ack) or message.taken > self._sent:
            raise ValueError(f"{self._address} sent something other than an acknowledgement of our frames")
        self.acknowledged, self.closed = max(self.acknowledged, message.taken), message.closed
        while self._ahead and self._ahead[0] <= self.acknowledged:
            self._ahead.popleft()
