"""Detect a lost peer, without mistaking a slow link for one.

ZeroMQ's own thread sends and answers pings, so a process that is busy in a long step still answers, and a frozen one
does not. But ZeroMQ's timeout is reset only by whole messages, and a ping queues behind the message that is being sent.
One large frame on a slow link would look like silence. So the silence is timed here, from the operating system's byte
counts.
"""

import time

from oamflow.net.sockets import Socket
from oamflow.net.tcp_counters import TcpCounters, has_counters, read_counters

# TCP retries after 0.2 s and then twice as long each time, so this outlasts a cut of 12 s.
SILENCE_SECONDS = 20.0
CHECK_SECONDS = 0.1
_PING_MS = 250  # A quarter of the shortest `silence` that the other end may have.
_BACKLOG_BYTES = 4096


def send_pings(socket: Socket) -> None:
    """Make a socket ping its peer, with no limit on the wait for an answer. Call this before it binds or connects."""
    socket.heartbeat_ivl, socket.heartbeat_timeout = _PING_MS, 0


def _shows_life(before: TcpCounters, after: TcpCounters) -> bool:
    """Return whether bytes have arrived, or the peer is reading a backlog that our pings are queued behind.

    Bytes that leave with no backlog prove nothing, since a host acknowledges them even for a frozen process.
    """
    backlog = min(before.waiting, after.waiting) > _BACKLOG_BYTES
    return after.received != before.received or (backlog and after.sent > before.sent)


class SilenceTimer:
    """Detects that a connection's peer has shown no sign of life for `seconds`: its host is lost, or it is frozen.

    Create it before the socket binds or connects. Over ipc, or where the system does not count bytes, it never expires,
    and ZeroMQ's own timeout drops the connection instead.
    """

    def __init__(self, socket: Socket, endpoint: str, seconds: float) -> None:
        self._seconds, self._uses_counters = seconds, endpoint.startswith("tcp://") and has_counters()
        self._descriptor: int | None = None
        self._counters: TcpCounters | None = None
        self._last_check = self._silent_seconds = 0.0
        send_pings(socket)
        socket.connect_timeout = socket.handshake_ivl = round(1000 * seconds)
        if not self._uses_counters:
            socket.heartbeat_timeout = round(1000 * seconds)

    def start(self, descriptor: int) -> None:
        """Start timing the connection that has this file descriptor."""
        if self._uses_counters:
            self._descriptor, self._counters = descriptor, read_counters(descriptor)
            self._last_check, self._silent_seconds = time.monotonic(), 0.0

    def expired(self) -> bool:
        """Return whether the peer has been silent for too long. Call this often.

        The time between two calls counts as at most half of `seconds`, since both ends may have been suspended.
        """
        if self._descriptor is not None and (elapsed := time.monotonic() - self._last_check) >= CHECK_SECONDS:
            before, self._counters = self._counters, read_counters(self._descriptor)
            alive = before and self._counters and _shows_life(before, self._counters)
            self._silent_seconds = 0.0 if alive else self._silent_seconds + min(elapsed, self._seconds / 2)
            self._last_check += elapsed
        return self._silent_seconds > self._seconds
