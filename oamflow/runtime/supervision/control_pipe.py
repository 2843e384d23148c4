"""Messages between a parent process and its child, as msgpack over a pipe. A stream does not travel here."""

import multiprocessing.connection
import threading
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any

import msgpack
import numpy as np

from oamflow.core.stream import Batch, Spec

CLOSED = "closed"  # The name that `receive` returns once the other end has gone.
_ARRAY = 1  # The msgpack extension type of a NumPy array.


class ControlPipe:
    """One end of a pipe. A message is a name and a value, which is plain data or NumPy arrays. Any thread may send."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.lock = threading.RLock()

    def send(self, name: str, value: Any = None) -> None:
        """Send a message. If the other end has gone, it is discarded, and `receive` reports that."""
        packed = msgpack.packb([name, value], default=_pack_array, unicode_errors="surrogateescape")
        try:
            with self.lock:
                self.connection.send_bytes(packed)
        except OSError:
            pass

    def poll(self, seconds: float = 0.0) -> bool:
        """Wait up to `seconds`, and return whether there is a message or the other end has gone."""
        try:
            return self.connection.poll(seconds)
        except OSError:  # On Windows, a pipe whose other end has closed raises BrokenPipeError.
            return True

    def receive(self) -> tuple[str, Any]:
        """Wait for the next message, and return its name and value, or `(CLOSED, None)` if the other end has gone."""
        try:
            packed = self.connection.recv_bytes()
        except (EOFError, OSError):
            return CLOSED, None
        name, value = msgpack.unpackb(packed, ext_hook=_unpack_array, unicode_errors="surrogateescape")
        return name, value


def wait_for_any(pipes: Sequence[ControlPipe], seconds: float) -> list[ControlPipe]:
    """Wait up to `seconds` for a message on any of the pipes, and return those that have one or have closed."""
    ready = multiprocessing.connection.wait([pipe.connection for pipe in pipes], seconds)
    return [pipe for pipe in pipes if pipe.connection in ready]


def pack_frames(spec: Spec, batch: Batch) -> list[Any]:
    """Return a few frames and their spec as a value that a `ControlPipe` can send."""
    return [spec.kind, spec.meta, batch.data, batch.seq, np.asarray(batch.time), list(batch.tags.items())]


def unpack_frames(packed: list[Any]) -> tuple[Spec, Batch]:
    """Return the spec and the batch that `pack_frames` was given."""
    kind, meta, data, seq, times, tags = packed
    return Spec(kind, data.dtype, data.shape[1:], meta), Batch(data, seq, times, dict(tags))


def _pack_array(array: np.ndarray) -> msgpack.ExtType:
    return msgpack.ExtType(_ARRAY, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))


def _unpack_array(code: int, packed: bytes) -> np.ndarray:
    dtype, shape, data = msgpack.unpackb(packed)
    return np.frombuffer(data, dtype).reshape(shape).copy()
