"""The two ends of one connection between hosts. Each knows when it has lost the other, and does not try again.

ZeroMQ would reconnect without a word, and lose what was on its way.
"""

import contextlib

import zmq

from oamflow.net.authentication import ConnectionMonitor, Context, CurveAuthenticator
from oamflow.net.keys import Keys
from oamflow.net.silence import SilenceTimer


class _End:
    def __init__(self, kind: int, keys: Keys | None, largest: int) -> None:
        self._context: Context = zmq.Context()  # Its own, since one made before a fork is dead after it.
        self.gate = CurveAuthenticator(self._context, keys)
        self.socket = self._context.socket(kind)
        self.socket.hwm, self.socket.linger, self.socket.maxmsgsize = 0, 0, largest

    def close(self, seconds: float = 0) -> None:
        """Wait at most so long for what was sent to leave."""
        self.socket.close(round(1000 * seconds))
        self.gate.close()
        self._context.term()

    def _parts(self, seconds: float) -> list[zmq.Frame] | None:
        if not self.socket.poll(round(1000 * seconds)):
            return None
        return self.socket.recv_multipart(copy=False)


class ServerConnection(_End):
    """It keeps to the first peer that gets in and speaks. Others are sent `busy`.

    ZeroMQ hangs up on a message of more than `largest` bytes, and holds at most `queue` of them.
    """

    def __init__(
        self, address: str, keys: Keys | None, silence: float, largest: int, queue: int = 0, busy: bytes = b""
    ) -> None:
        super().__init__(zmq.ROUTER, keys, largest)
        self._disconnected = False  # As of the last `send`.
        self._peer: bytes | None = None
        self._busy = busy
        self.socket.router_mandatory, self.socket.rcvhwm, self.socket.ipv6 = True, queue, "[" in address
        self._timer = SilenceTimer(self.socket, address, silence)
        self.gate.serve(self.socket)
        try:
            self.socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(error.errno, f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self.socket.get_string(zmq.LAST_ENDPOINT)

    @property
    def gone(self) -> bool:
        """Its last messages may still be there to `receive`."""
        return self._disconnected or self._timer.expired()

    def receive(self, seconds: float) -> memoryview | None:
        while parts := self._parts(seconds):
            sender, *body = parts
            if not self._peer:
                self._peer = sender.bytes
                with contextlib.suppress(zmq.ZMQError):  # Over ipc it may have no descriptor.
                    self._timer.start(int(body[0].get(zmq.SRCFD)))
            if sender.bytes == self._peer:
                return body[0].buffer if len(body) == 1 else memoryview(b"".join(part.buffer for part in body))
            self._send(sender.bytes, self._busy)
        return None

    def send(self, message: bytes) -> None:
        if self._peer and not self._send(self._peer, message):
            self._disconnected = True

    def _send(self, peer: bytes, message: bytes) -> bool:
        try:
            self.socket.send_multipart([peer, message], zmq.DONTWAIT)
        except zmq.ZMQError:
            return False
        return True


class ClientConnection(_End):
    """It tries until the other end is there. `server` is that end's public key."""

    def __init__(self, address: str, keys: Keys | None, server: bytes | None, silence: float, largest: int) -> None:
        super().__init__(zmq.DEALER, keys, largest)
        self.socket.ipv6 = "[" in address
        self.gate.call(self.socket, server)
        self.line = ConnectionMonitor(self.socket, address, silence)
        try:
            self.socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(error.errno, f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None

    @property
    def gone(self) -> bool:
        """Its last messages may still be there to `receive`."""
        return self.line.update().broken

    def receive(self, seconds: float) -> memoryview | None:
        return parts[0].buffer if (parts := self._parts(seconds)) else None

    def send(self, message: bytes) -> None:
        with contextlib.suppress(zmq.Again):  # It has been hung up on.
            self.socket.send(message, zmq.DONTWAIT, copy=len(message) <= zmq.COPY_THRESHOLD)

    def close(self, seconds: float = 0) -> None:
        self.line.close()
        super().close(seconds)
