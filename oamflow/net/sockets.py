"""Create, bind, connect, monitor and close ZeroMQ sockets. Every socket that carries data is set up here."""

import contextlib
import time
from collections.abc import Iterator
from typing import TypeAlias

import zmq
from zmq.utils.monitor import recv_monitor_message

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[Socket]"

_MAX_LINGER_SECONDS = 2e6  # ZeroMQ takes milliseconds, as a 32-bit integer.


def new_socket(context: Context, kind: int, max_message_bytes: int, max_queued: int = 0) -> Socket:
    """Return a socket that disconnects a peer which sends more than `max_message_bytes` in one message.

    It queues at most `max_queued` messages each way. The default, 0, sets no limit, and is for sockets whose traffic
    a `CreditWindow` bounds. Closing the socket discards unsent messages, unless `close` is given a time to wait.
    """
    socket = context.socket(kind)
    socket.hwm, socket.linger, socket.maxmsgsize = max_queued, 0, max_message_bytes
    return socket


def bind(socket: Socket, endpoint: str) -> str:
    """Listen on an endpoint, and return it with any port `*` filled in. Raises OSError, which names the endpoint."""
    with _opening(socket, endpoint, "listen on") as resolved:
        socket.bind(resolved)
    return socket.get_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, endpoint: str) -> None:
    """Start connecting to an endpoint in the background. Raises OSError if ZeroMQ cannot use the endpoint."""
    with _opening(socket, endpoint, "connect to") as resolved:
        socket.connect(resolved)


def any_port(host: str) -> str:
    """Return the TCP endpoint that binds any free port of an IP address.

    >>> any_port("127.0.0.1"), any_port("::1")
    ('tcp://127.0.0.1:*', 'tcp://[::1]:*')
    """
    return f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"


@contextlib.contextmanager
def _opening(socket: Socket, endpoint: str, action: str) -> Iterator[str]:
    """Choose the socket's IP version, yield the endpoint in a form that ZeroMQ can bind, and reword its errors."""
    socket.ipv6 = "[" in endpoint
    try:
        yield endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")
    except zmq.ZMQError as error:
        raise OSError(error.errno, f"cannot {action} {endpoint}: {zmq.strerror(error.errno or 0)}") from None


class SocketEvents:
    """The connection events of a socket that are in `mask`, a sum of `zmq.EVENT_*` flags.

    Create it before the socket binds or connects. `pollable` is readable while an event is waiting.
    """

    def __init__(self, socket: Socket, mask: int) -> None:
        self._socket = socket
        self.pollable: Socket = socket.get_monitor_socket(mask)

    def read(self) -> Iterator[tuple[int, int]]:
        """Yield each waiting event with its value, which for a new connection is the file descriptor."""
        while self.pollable.poll(0):
            message = recv_monitor_message(self.pollable)
            yield message["event"], message["value"]

    def close(self) -> None:
        """Stop monitoring. Call this before the monitored socket is closed."""
        self._socket.disable_monitor()
        self.pollable.close(0)


class StandaloneSocket:
    """The base of classes that own one socket, with the arguments of `new_socket`.

    The socket has a ZeroMQ context of its own, since a context made before a fork is unusable after it. A subclass
    registers in `_cleanup` whatever must be closed before the socket is.
    """

    def __init__(self, kind: int, max_message_bytes: int, max_queued: int = 0) -> None:
        self._context: Context = zmq.Context()
        self._cleanup = contextlib.ExitStack()
        self.socket = new_socket(self._context, kind, max_message_bytes, max_queued)

    def close(self, seconds: float | None = 0) -> bool:
        """Wait up to `seconds` (None is no limit) for unsent messages to leave, close, and return whether they left."""
        started = time.monotonic()
        self._cleanup.close()
        self.socket.close(-1 if seconds is None else round(1000 * min(seconds, _MAX_LINGER_SECONDS)))
        self._context.term()
        return seconds is None or time.monotonic() - started < seconds * 0.99

    def _open(self, endpoint: str, *, listen: bool) -> None:
        """Bind or connect. On failure, close everything and raise OSError."""
        try:
            (bind if listen else connect)(self.socket, endpoint)
        except OSError:
            self.close()
            raise
