"""Pass one block's output to the process that started the run, a batch at a time and only when it is asked for.

The two ends share a socket pair. Unlike a pipe, a socket can be shut down for every process that has inherited it, so
each end learns at once that the other has finished. The reader asks with one byte. The answer is the length of a
msgpack header, that header, and the raw bytes of the frames, their numbers and their times.
"""

import select
import socket
from typing import Any

import msgpack
import numpy as np

from oamflow.core.block import Sink
from oamflow.core.stream import Array, Batch

_LENGTH_BYTES = 8
_POLL_SECONDS = 0.1  # On Windows, Ctrl-C cannot interrupt a wait for a socket.


class Tap(Sink):
    """Send each batch over `connection` when the reader asks, and so hold back the blocks before it until then."""

    connection: Any

    def process(self, batch: Batch) -> None:
        fields = [batch.data.dtype.str, batch.data.shape, list(batch.tags.items())]
        header = msgpack.packb(fields, unicode_errors="surrogateescape")
        try:
            if self.connection.recv(1):
                self.connection.sendall(len(header).to_bytes(_LENGTH_BYTES) + header)
                for array in (batch.data, batch.seq, batch.time):
                    self.connection.sendall(_as_bytes(np.ascontiguousarray(array)))
                return
        except ConnectionError:
            pass
        self.context.finish()  # The reader has left.


def request_batch(connection: socket.socket) -> Batch | None:
    """Ask the `Tap` at the other end for its next batch, and wait for it. Return None if that end has shut down."""
    try:
        connection.sendall(b"\0")
        while not select.select([connection], [], [], _POLL_SECONDS)[0]:
            pass
        length = int.from_bytes(_receive(connection, (_LENGTH_BYTES,), "u1").tobytes())
        header = _receive(connection, (length,), "u1").tobytes()
        dtype, shape, tags = msgpack.unpackb(header, unicode_errors="surrogateescape")
        data = _receive(connection, shape, dtype)
        return Batch(data, _receive(connection, shape[:1], "i8"), _receive(connection, shape[:1], "i8"), dict(tags))
    except (EOFError, ConnectionError):
        return None


def _receive(connection: socket.socket, shape: tuple[int, ...], dtype: str) -> Array:
    array = np.empty(shape, dtype)
    unfilled = _as_bytes(array)
    while unfilled:
        if not (count := connection.recv_into(unfilled)):
            raise EOFError
        unfilled = unfilled[count:]
    return array


def _as_bytes(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
