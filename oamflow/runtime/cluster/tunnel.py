"""Carry the pipe between the supervisor and a worker over an encrypted connection."""

import contextlib
import socket
import time
from multiprocessing.connection import Connection
from typing import Any

import zmq

from oamflow.net.connection import ClientConnection, ServerConnection

CHUNK_BYTES = 2**18  # So that pings get through between the pieces of a long result.
LARGEST_BYTES = CHUNK_BYTES + 2**10
_PROBE_MS = 250
_FLUSH_SECONDS = 2.0


class Tunnel:
    """`connection` is this host's end. It closes when the other end does, or is lost, as a pipe would."""

    def __init__(self) -> None:
        self._inside, outside = socket.socketpair()
        self.connection = Connection(outside.detach())
        self._closing = False

    def relay(self, end: ClientConnection | ServerConnection, deadline: float) -> None:
        """Until either side has gone, or the other has not come by the `deadline`. It is a thread's whole work."""
        try:
            with contextlib.suppress(OSError):
                if self._meet(end, deadline):
                    self._pump(end)
        finally:
            self.abandon()
            end.close(_FLUSH_SECONDS if isinstance(end, ServerConnection) and not end.lost else 0)

    def _meet(self, end: ClientConnection | ServerConnection, deadline: float) -> bool:
        """Each starts with an empty message, the listener in answer to the caller's."""
        end.send(b"")
        while not self._closing and time.monotonic() < deadline:
            if end.receive(_PROBE_MS / 1000) is not None:
                end.send(b"")
                return True
        return False

    def _pump(self, end: ClientConnection | ServerConnection) -> None:
        inside, gone = self._inside.fileno(), False
        polled: list[tuple[Any, int]] = [(inside, zmq.POLLIN), (end.socket, zmq.POLLIN)]
        while not gone:
            closing = self._closing
            ready: dict[Any, int] = dict(zmq.zmq_poll(polled, 0 if closing else _PROBE_MS))
            chunk = self._inside.recv(CHUNK_BYTES) if inside in ready else b""
            if not chunk and (closing or inside in ready):
                return
            if chunk or not ready:
                end.send(chunk)  # An empty one is how a listener finds that it is alone.
            gone = end.lost
            while (piece := end.receive(0)) is not None:
                self._inside.sendall(piece)

    def close(self) -> None:
        """End the `relay`, once it has sent what is written."""
        self._closing = True

    def abandon(self) -> None:
        self._inside.close()
