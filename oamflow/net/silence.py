"""Tell a lost peer from a slow link.

ZeroMQ's own thread sends pings and answers them, so a process in a long step is still heard, and a frozen one is not.
But ZeroMQ's timeout hears only whole messages, and a ping waits behind the message that is being sent. One large frame
on a slow link would look like silence. So the time is kept here, from the operating system's count of bytes.
"""

import time
from typing import Any

import zmq

from oamflow.net.tcp_counters import TcpCounters, has_counters, read_counters

# TCP retries after 0.2 s and then twice as long each time, so this outlasts a cut of 12 s.
SILENCE_SECONDS = 20.0
CHECK_SECONDS = 0.1
_PING_MS = 250  # A quarter of the shortest `silence` that the other end may have.
_BACKLOG_BYTES = 4096


def send_pings(socket: "zmq.Socket[Any]") -> None:
    """Let the other end hear this one, with no limit on the wait for an answer. Call before `bind` or `connect`."""
    socket.heartbeat_ivl, socket.heartbeat_timeout = _PING_MS, 0


def shows_life(before: TcpCounters, after: TcpCounters) -> bool:
    """Whether bytes have come, or the other end is taking a backlog that our pings wait behind.

    Bytes that leave with no backlog show nothing, since a host acknowledges them for a process that is frozen.
    """
    backlog = min(before.waiting, after.waiting) > _BACKLOG_BYTES
    return after.received != before.received or (backlog and after.sent > before.sent)


class SilenceTimer:
    """Whether a connection's other end has shown no life for `seconds`: its host is lost, or its process frozen.

    Make it before `bind` or `connect`. Over ipc, or where the system counts no bytes, it never expires, and
    ZeroMQ's own timeout drops the connection.
    """

    def __init__(self, socket: "zmq.Socket[Any]", address: str, seconds: float) -> None:
        self._seconds, self._counted = seconds, address.startswith("tcp://") and has_counters()
        self._descriptor: int | None = None
        self._counters: TcpCounters | None = None
        self._checked = self._silent = 0.0
        send_pings(socket)
        socket.connect_timeout = socket.handshake_ivl = round(1000 * seconds)
        if not self._counted:
            socket.heartbeat_timeout = round(1000 * seconds)

    def start(self, descriptor: int) -> None:
        """Follow the connection that has this file descriptor."""
        if self._counted:
            self._descriptor, self._counters = descriptor, read_counters(descriptor)
            self._checked, self._silent = time.monotonic(), 0.0

    def expired(self) -> bool:
        """Ask often. The time between two calls counts as half of `seconds` at most: both ends may have been paused."""
        if self._descriptor is not None and (elapsed := time.monotonic() - self._checked) >= CHECK_SECONDS:
            before, self._counters = self._counters, read_counters(self._descriptor)
            alive = before and self._counters and shows_life(before, self._counters)
            self._silent = 0.0 if alive else self._silent + min(elapsed, self._seconds / 2)
            self._checked += elapsed
        return self._silent > self._seconds
