"""Take one stream from another flowgraph, or from any peer that follows docs/wire.md."""

import contextlib
from collections.abc import Iterator

from oamflow.core.stream import Batch, Spec
from oamflow.core.units import SIZE
from oamflow.net import wire
from oamflow.net.connection import ServerConnection
from oamflow.net.keys import Keys
from oamflow.net.stream_sender import MESSAGES_AHEAD

_WAIT_SECONDS = 0.1
_ROOM = 2**16  # Beside one frame, for a header.


class StreamReceiver:
    """`end` is one past the last frame's number, once the stream has ended."""

    def __init__(self, address: str, keys: Keys | None, largest: int, silence: float) -> None:
        self.end: int | None = None
        self.spec: Spec | None = None
        self._taken = 0
        self._largest, self._silence, self._refused = largest, silence, False
        busy = wire.encode(wire.Refusal("it already has a sender"))
        self._listener = ServerConnection(address, keys, silence, largest + _ROOM, 2 * MESSAGES_AHEAD, busy)
        self._listener.gate.admit([keys.public] if keys else [])

    def accept(self, seconds: float) -> bool:
        """Wait so long for a sender's `spec`, and say whether it has come."""
        if (message := self._listener.receive(seconds)) is None:
            return False
        with self._refusing():
            if not isinstance(spec := wire.decode(message, None), Spec):
                raise wire.WireError("a stream has to start with its spec")
            if spec.frame_bytes > self._largest:
                raise wire.WireError(f"a frame of {spec} is above the source's `largest`, {SIZE.format(self._largest)}")
        self.spec = spec
        return True

    def receive(self) -> Batch | None:
        """The next frames, or None after a short wait or at the `end`."""
        gone = self._listener.gone  # Asked first, so that its last messages are not missed.
        if (buffer := self._listener.receive(_WAIT_SECONDS)) is None:
            if gone:
                raise ValueError(
                    "lost the sender before the end of its stream: it failed, sent a message above "
                    f"the `largest`, or did not answer for {self._silence:g} s"
                )
            self._acknowledge(False)  # Which finds out whether it is still there.
            return None
        with self._refusing():
            message = wire.decode(buffer, self.spec)
            if not isinstance(message, Batch | wire.End):
                raise wire.WireError(f"unexpected {type(message).__name__.lower()} message")
        if isinstance(message, wire.End):
            self.end = message.end
            self._acknowledge(True)
            return None
        self._taken += len(message)
        self._acknowledge(False)
        return message

    def close(self) -> None:
        if not self._refused:
            self._acknowledge(True)
        self._listener.close(0 if self._listener.gone else 1)

    def _acknowledge(self, closed: bool) -> None:
        self._listener.send(wire.encode(wire.Ack(self._taken, self._taken, closed)))

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        """Tell the sender too."""
        try:
            yield
        except wire.WireError as error:
            self._refused = True
            self._listener.send(wire.encode(wire.Refusal(str(error))))
            raise ValueError(f"refused what the sender sent: {error}") from None
