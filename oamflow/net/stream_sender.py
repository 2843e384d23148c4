"""Send one stream to another flowgraph, or to any peer that follows docs/reference/wire.md."""

import time

from oamflow.core.stream import Batch, Spec
from oamflow.net import wire
from oamflow.net.connection import ClientConnection
from oamflow.net.credit import CreditWindow, frame_limits
from oamflow.net.keys import Keys

# Fewer than a StreamReceiver queues. Otherwise ZeroMQ there would stop reading, and so stop answering pings.
MAX_UNACKNOWLEDGED_MESSAGES = 8
_WAIT_SECONDS = 0.1
_REJECTION_SECONDS = 2.0


class StreamSender:
    """The sending end of a link between flowgraphs, with at most `buffer` bytes unacknowledged.

    `closed` is true once the receiver wants no more frames. A method raises ValueError if the receiver refuses the
    stream, disconnects, or is silent for `silence` seconds.
    """

    def __init__(self, endpoint: str, keys: Keys | None, spec: Spec, buffer: float, silence: float) -> None:
        self.closed = False
        self._endpoint, self._spec, self._silence = endpoint, spec, silence
        self._capacity, self._batch_limit = frame_limits(spec, buffer)
        self._window = CreditWindow(MAX_UNACKNOWLEDGED_MESSAGES)
        self._rejected_since: float | None = None
        self._connection = ClientConnection(endpoint, keys, keys.public if keys else None, silence, wire.MAX_ACK_BYTES)

    @property
    def acknowledged(self) -> int:
        """The number of frames that the receiver has acknowledged."""
        return self._window.acknowledged

    def connect(self, seconds: float) -> bool:
        """Wait up to `seconds` for the connection. If it is established, send the spec and return True."""
        monitor = self._connection.monitor
        monitor.pollable.poll(round(1000 * seconds))
        monitor.update()
        if monitor.established:
            self._connection.send(wire.encode(self._spec))
            return True
        self._rejected_since = (self._rejected_since or time.monotonic()) if monitor.rejected else None
        if self._rejected_since and time.monotonic() - self._rejected_since > _REJECTION_SECONDS:
            raise ValueError(f"{self._endpoint} hangs up: it has another `key`, or is not a zmq_source")
        return False

    def send(self, batch: Batch) -> None:
        """Send a batch, waiting for credit as needed. What is left when the receiver closes is discarded."""
        for start in range(0, len(batch), self._batch_limit):
            part = batch[start : start + self._batch_limit]
            self._wait_for_credit(count := len(part))
            if not self.closed:
                self._connection.send(wire.encode(part))
                self._window.record_sent(count)

    def finish(self, end: int) -> None:
        """End the stream, and wait until the receiver has closed. `end` is one past the last frame's number."""
        self._connection.send(wire.encode(wire.End(end)))
        self._wait_for_credit(self._capacity + 1)  # There is never so much.

    def close(self) -> None:
        """Close the connection at once."""
        self._connection.close()

    def _wait_for_credit(self, frames: int) -> None:
        """Read the receiver's replies until there is credit for so many frames, or it has closed."""
        while not self.closed:
            lost = self._connection.lost  # Read first, so that its last reply is not missed.
            enough = self._window.credit(self._capacity) >= frames
            if (reply := self._connection.receive(0 if enough else _WAIT_SECONDS)) is not None:
                self._handle_reply(wire.decode(reply, None))
            elif lost:
                raise ValueError(
                    f"lost {self._endpoint}, which has {self.acknowledged:,} of the {self._window.sent:,} frames sent "
                    f"for certain: it ended, or did not answer for {self._silence:g} s"
                )
            elif enough:
                return

    def _handle_reply(self, reply: wire.Message) -> None:
        if isinstance(reply, wire.Refusal):
            raise ValueError(f"{self._endpoint} refuses the stream: {reply.reason}")
        try:
            if not isinstance(reply, wire.Ack):
                raise wire.unexpected(reply)
            self._window.record_ack(reply)
        except wire.WireError as error:
            problem = f"{self._endpoint} sent something other than an acknowledgement of our frames: {error}"
            raise ValueError(problem) from None
        self.closed = reply.closed
