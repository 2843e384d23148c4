"""Receive one stream from another flowgraph, or from any peer that follows docs/reference/wire.md."""

import contextlib
from collections.abc import Iterator

from oamflow.core.stream import Batch, Spec
from oamflow.core.units import SIZE
from oamflow.net import wire
from oamflow.net.connection import ServerConnection
from oamflow.net.keys import Keys
from oamflow.net.stream_sender import MAX_UNACKNOWLEDGED_MESSAGES

_WAIT_SECONDS = 0.1
_HEADER_BYTES = 2**16  # A message may be this much larger than its frames.


class StreamReceiver:
    """The receiving end of a link between flowgraphs. It listens at `endpoint` for one sender.

    `spec` is set by `accept`. Once the stream has ended, `end` is one past the last frame's number. A method raises
    ValueError if the sender breaks the protocol, disconnects, or is silent for `silence` seconds.
    """

    def __init__(self, endpoint: str, keys: Keys | None, max_frame_bytes: int, silence: float) -> None:
        self.end: int | None = None
        self.spec: Spec | None = None
        self._frames_received = 0
        self._max_frame_bytes, self._silence, self._refused = max_frame_bytes, silence, False
        busy_reply = wire.encode(wire.Refusal("it already has a sender"))
        self._connection = ServerConnection(
            endpoint, keys, silence, max_frame_bytes + _HEADER_BYTES, 2 * MAX_UNACKNOWLEDGED_MESSAGES, busy_reply
        )
        self._connection.authenticator.admit([keys.public] if keys else [])

    def accept(self, seconds: float) -> bool:
        """Wait up to `seconds` for a sender's spec, and return whether it has come."""
        if (message := self._connection.receive(seconds)) is None:
            return False
        with self._refusing_bad_messages():
            if not isinstance(spec := wire.decode(message, None), Spec):
                raise wire.WireError("a stream has to start with its spec")
            if spec.frame_bytes > self._max_frame_bytes:
                limit = SIZE.format(self._max_frame_bytes)
                raise wire.WireError(f"a frame of {spec} is above the source's `largest`, {limit}")
        self.spec = spec
        return True

    def receive(self) -> Batch | None:
        """Return and acknowledge the next batch. Return None after 0.1 s without one, or if the stream has ended."""
        lost = self._connection.lost  # Read first, so that its last messages are not missed.
        if (buffer := self._connection.receive(_WAIT_SECONDS)) is None:
            if lost:
                raise ValueError(
                    "lost the sender before the end of its stream: it failed, sent a message above "
                    f"the `largest`, or did not answer for {self._silence:g} s"
                )
            self._acknowledge(closed=False)  # Only a send reveals that the sender has disconnected.
            return None
        with self._refusing_bad_messages():
            message = wire.decode(buffer, self.spec)
            if not isinstance(message, Batch | wire.End):
                raise wire.unexpected(message)
        if isinstance(message, wire.End):
            self.end = message.end
            self._acknowledge(closed=True)
            return None
        self._frames_received += len(message)
        self._acknowledge(closed=False)
        return message

    def close(self) -> None:
        """Tell the sender that no more frames are wanted, and close the connection."""
        if not self._refused:
            self._acknowledge(closed=True)
        self._connection.close(0 if self._connection.lost else 1)

    def _acknowledge(self, *, closed: bool) -> None:
        self._connection.send(wire.encode(wire.Ack(self._frames_received, self._frames_received, closed)))

    @contextlib.contextmanager
    def _refusing_bad_messages(self) -> Iterator[None]:
        """On a WireError, send its text to the sender as a refusal, and raise ValueError."""
        try:
            yield
        except wire.WireError as error:
            self._refused = True
            self._connection.send(wire.encode(wire.Refusal(str(error))))
            raise ValueError(f"refused what the sender sent: {error}") from None
