"""The two ends of one connection between hosts, which exchange whole messages and report a lost peer.

ZeroMQ by itself would reconnect silently, and lose the messages that were in transit. Each end takes `keys`, its CURVE
key pair or None for no encryption, and `silence`, the seconds without a sign of life after which its peer is lost.
"""

import contextlib

import zmq

from oamflow.net.authentication import CurveAuthenticator
from oamflow.net.connection_monitor import ConnectionMonitor
from oamflow.net.keys import Keys
from oamflow.net.silence import SilenceTimer
from oamflow.net.sockets import StandaloneSocket


class _CurveSocket(StandaloneSocket):
    def __init__(self, kind: int, keys: Keys | None, max_message_bytes: int) -> None:
        super().__init__(kind, max_message_bytes)
        self.authenticator = CurveAuthenticator(self._context, keys)
        self._cleanup.callback(self.authenticator.close)

    def _receive_parts(self, seconds: float) -> list[zmq.Frame] | None:
        if not self.socket.poll(round(1000 * seconds)):
            return None
        return self.socket.recv_multipart(copy=False)


class ServerConnection(_CurveSocket):
    """The end that listens. Its peer is the first admitted client to send a message; others are sent `busy_reply`.

    It queues at most `max_queued` incoming messages, or any number if that is 0. `endpoint` is where it listens.
    """

    def __init__(
        self,
        endpoint: str,
        keys: Keys | None,
        silence: float,
        max_message_bytes: int,
        max_queued: int = 0,
        busy_reply: bytes = b"",
    ) -> None:
        super().__init__(zmq.ROUTER, keys, max_message_bytes)
        self._disconnected = False  # As of the last `send`.
        self._peer: bytes | None = None
        self._busy_reply = busy_reply
        self.socket.router_mandatory, self.socket.rcvhwm = True, max_queued
        self._timer = SilenceTimer(self.socket, endpoint, silence)
        self.authenticator.secure_server(self.socket)
        self._open(endpoint, listen=True)
        self.endpoint = self.socket.get_string(zmq.LAST_ENDPOINT)

    @property
    def lost(self) -> bool:
        """Whether the peer has gone silent, or had left by the last `send`. Its last messages may still be waiting."""
        return self._disconnected or self._timer.expired()

    def receive(self, seconds: float) -> memoryview | None:
        """Return the peer's next message, or None if none comes within `seconds`."""
        while parts := self._receive_parts(seconds):
            sender, *body = parts
            if not self._peer:
                self._peer = sender.bytes
                with contextlib.suppress(zmq.ZMQError):  # Over ipc it may have no descriptor.
                    self._timer.start(int(body[0].get(zmq.SRCFD)))
            if sender.bytes == self._peer:
                return body[0].buffer if len(body) == 1 else memoryview(b"".join(part.buffer for part in body))
            self._send_to(sender.bytes, self._busy_reply)
        return None

    def send(self, message: bytes) -> None:
        """Send a message without waiting. It is discarded if there is no peer."""
        if self._peer and not self._send_to(self._peer, message):
            self._disconnected = True

    def _send_to(self, client: bytes, message: bytes) -> bool:
        try:
            self.socket.send_multipart([client, message], zmq.DONTWAIT)
        except zmq.ZMQError:
            return False
        return True


class ClientConnection(_CurveSocket):
    """The end that connects. It retries until the server, whose public key is `server_key`, is there."""

    def __init__(
        self, endpoint: str, keys: Keys | None, server_key: bytes | None, silence: float, max_message_bytes: int
    ) -> None:
        super().__init__(zmq.DEALER, keys, max_message_bytes)
        self.authenticator.secure_client(self.socket, server_key)
        self.monitor = ConnectionMonitor(self.socket, endpoint, silence)
        self._cleanup.callback(self.monitor.close)
        self._open(endpoint, listen=False)

    @property
    def lost(self) -> bool:
        """Whether the server has disconnected or gone silent. Its last messages may still be waiting."""
        self.monitor.update()
        return self.monitor.lost

    def receive(self, seconds: float) -> memoryview | None:
        """Return the server's next message, or None if none comes within `seconds`."""
        return parts[0].buffer if (parts := self._receive_parts(seconds)) else None

    def send(self, message: bytes) -> None:
        """Send a message without waiting. It is discarded if the server has disconnected for good."""
        with contextlib.suppress(zmq.Again):
            self.socket.send(message, zmq.DONTWAIT, copy=len(message) <= zmq.COPY_THRESHOLD)
