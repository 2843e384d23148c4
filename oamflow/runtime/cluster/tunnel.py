"""Carry the control pipe between the supervisor and a remote worker over an encrypted connection."""

import contextlib
import socket
import time
from multiprocessing.connection import Connection
from typing import Any

import zmq

from oamflow.net.connection import ClientConnection, ServerConnection

CHUNK_BYTES = 2**18  # So that pings get through between the chunks of a long result.
MAX_MESSAGE_BYTES = CHUNK_BYTES + 2**10
_PROBE_MS = 250
_FLUSH_SECONDS = 2.0


class Tunnel:
    """One host's half of a pipe between hosts. Like a pipe's end, `connection` closes when the other end is lost."""

    def __init__(self) -> None:
        self._relay_end, user_end = socket.socketpair()
        self.connection = Connection(user_end.detach())
        self.has_received = False  # Whether any of the pipe's bytes have come from the other host.
        self._closing = False

    def relay(self, remote: ClientConnection | ServerConnection, deadline: float) -> None:
        """Copy bytes between `connection` and `remote` until either closes, and then close both. Run it on a thread.

        It gives up if the other host has not answered by `deadline`, a value of `time.monotonic`.
        """
        try:
            with contextlib.suppress(OSError):
                if self._handshake(remote, deadline):
                    self._copy_both_ways(remote)
        finally:
            self.abandon()
            remote.close(_FLUSH_SECONDS if isinstance(remote, ServerConnection) and not remote.lost else 0)

    def _handshake(self, remote: ClientConnection | ServerConnection, deadline: float) -> bool:
        """Exchange empty messages, the server's in answer to the client's, and return whether one came in time."""
        remote.send(b"")
        while not self._closing and time.monotonic() < deadline:
            if remote.receive(_PROBE_MS / 1000) is not None:
                remote.send(b"")
                return True
        return False

    def _copy_both_ways(self, remote: ClientConnection | ServerConnection) -> None:
        descriptor, lost = self._relay_end.fileno(), False
        polled: list[tuple[Any, int]] = [(descriptor, zmq.POLLIN), (remote.socket, zmq.POLLIN)]
        while not lost:
            closing = self._closing
            ready: dict[Any, int] = dict(zmq.zmq_poll(polled, 0 if closing else _PROBE_MS))
            chunk = self._relay_end.recv(CHUNK_BYTES) if descriptor in ready else b""
            if not chunk and (closing or descriptor in ready):
                return
            if chunk or not ready:
                remote.send(chunk)  # Even if empty: only a send tells a server that its client has left.
            lost = remote.lost
            while (piece := remote.receive(0)) is not None:
                self.has_received |= len(piece) > 0
                self._relay_end.sendall(piece)

    def close(self) -> None:
        """Make `relay` return, once it has sent what has been written to `connection`."""
        self._closing = True

    def abandon(self) -> None:
        """Make `connection` read as closed at once."""
        self._relay_end.close()
