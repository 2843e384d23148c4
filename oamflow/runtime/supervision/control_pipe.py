"""Messages between the supervisor and a worker: msgpack over a pipe. No frame travels here."""

import threading
from multiprocessing.connection import Connection
from typing import Any

import msgpack
import numpy as np

_ARRAY = 1


class ControlPipe:
    """One end of the pipe. A message is a name and a value."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.lock = threading.RLock()

    def send(self, name: str, value: Any = None) -> None:
        """Send, unless the other end has gone. `receive` reports that."""
        packed = msgpack.packb([name, value], default=_pack_array, unicode_errors="surrogateescape")
        try:
            with self.lock:
                self.connection.send_bytes(packed)
        except OSError:
            pass

    def poll(self, seconds: float = 0.0) -> bool:
        """Wait up to so long, and say whether `receive` has a message or can report that the other end has gone."""
        try:
            return self.connection.poll(seconds)
        except OSError:  # On Windows, a pipe whose other end has closed raises BrokenPipeError.
            return True

    def receive(self) -> tuple[str, Any]:
        """The next message, or "gone"."""
        try:
            packed = self.connection.recv_bytes()
        except (EOFError, OSError):
            return "gone", None
        name, value = msgpack.unpackb(packed, ext_hook=_unpack_array, unicode_errors="surrogateescape")
        return name, value


def _pack_array(array: np.ndarray) -> msgpack.ExtType:
    return msgpack.ExtType(_ARRAY, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))


def _unpack_array(code: int, packed: bytes) -> np.ndarray:
    dtype, shape, data = msgpack.unpackb(packed)
    return np.frombuffer(data, dtype).reshape(shape).copy()
