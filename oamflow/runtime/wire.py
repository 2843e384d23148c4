"""The messages on an edge. docs/architecture.md is the specification.

Each is one ZeroMQ part: the header's length, a msgpack header, padding, and any arrays.
"""

import struct
from dataclasses import dataclass
from typing import Any, TypeAlias

import msgpack
import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import MAX_FRAME_BYTES, Array, Batch, Spec, read_only

VERSION = 1
MAX_HEADER_BYTES = 16 * 2**20
MAX_MESSAGE_BYTES = MAX_FRAME_BYTES + 2 * MAX_HEADER_BYTES

_LENGTH = struct.Struct("<I")
_ALIGNMENT = 16
_INDEX = np.dtype("<i8")


class WireError(ValueError):
    """A message is malformed, or of another version."""


@dataclass(frozen=True)
class End:
    """The stream has ended; `end` is one past its last frame number."""

    end: int


@dataclass(frozen=True)
class Ack:
    """The receiver's totals. `closed` acknowledges the end of the stream, or asks for it."""

    taken: int
    settled: int
    closed: bool


Message: TypeAlias = Spec | Batch | End | Ack


def encode(message: Message) -> bytes:
    """A copy of the message, so that nothing can change it while it is being sent."""
    arrays: list[Array] = []
    header: dict[str, Any]
    match message:
        case Batch(data, seq, time, tags):
            header = {"type": "frames", "count": len(seq), "tags": list(tags.items())}
            arrays = [np.ascontiguousarray(a, a.dtype.newbyteorder("<")) for a in (seq, time, data)]
        case Ack(taken, settled, closed):
            header = {"type": "ack", "taken": taken, "settled": settled, "closed": closed}
        case End(end):
            header = {"type": "end", "end": end}
        case Spec(kind, dtype, shape, meta):
            header = {"type": "spec", "kind": kind, "dtype": dtype.name, "shape": shape, "meta": meta}
    packed = msgpack.packb({"v": VERSION, **header}, unicode_errors="surrogateescape")
    if len(packed) > MAX_HEADER_BYTES:
        raise WireError(f"the tags or nominal values of one message pass {MAX_HEADER_BYTES // 2**20} MiB")
    padding = bytes(-(_LENGTH.size + len(packed)) % _ALIGNMENT)
    return b"".join([_LENGTH.pack(len(packed)), packed, padding, *(array.data for array in arrays)])


def decode(buffer: bytes | memoryview, spec: Spec | None) -> Message:
    """Read a message of a stream whose spec, if it has come, is `spec`. Arrays share the buffer."""
    view = memoryview(buffer)
    try:
        (length,) = _LENGTH.unpack_from(view)
        if length > min(MAX_HEADER_BYTES, len(view) - _LENGTH.size):
            raise WireError(f"a message of {len(view)} bytes claims a header of {length}")
        stop = _LENGTH.size + length
        header = msgpack.unpackb(view[_LENGTH.size : stop], unicode_errors="surrogateescape")
        if header["v"] != VERSION:
            raise WireError(f"the peer speaks wire version {brief(header['v'])}, and this oamflow {VERSION}")
        match header["type"]:
            case "frames":
                return _frames(header, view[stop + -stop % _ALIGNMENT :], spec)
            case "ack":
                return Ack(_count(header["taken"]), _count(header["settled"]), bool(header["closed"]))
            case "end":
                return End(_count(header["end"]))
            case "spec":
                dtype = np.dtype(np.sctypeDict[header["dtype"]])
                return Spec(str(header["kind"]), dtype, header["shape"], dict(header["meta"]))
        raise WireError(f"unknown message type {brief(header['type'])}")
    except WireError:
        raise
    except (struct.error, KeyError, TypeError, ValueError) as error:
        raise WireError(f"malformed message: {brief(error)}") from None


def _count(value: Any) -> int:
    if not isinstance(value, int) or value < 0:
        raise WireError(f"malformed message: {brief(value)} is not a count")
    return value


def _frames(header: dict[str, Any], body: memoryview, spec: Spec | None) -> Batch:
    if spec is None:
        raise WireError("frames came before their spec")
    count = _count(header["count"])
    indices = 2 * count * _INDEX.itemsize
    if count == 0 or len(body) != indices + count * spec.frame_bytes:
        raise WireError(f"{len(body)} bytes are not {count} frames of {spec}")
    # ZeroMQ packs small messages into one buffer, at any alignment.
    seq, time = np.require(np.frombuffer(body[:indices], _INDEX), np.int64, "A").reshape(2, count)
    data = np.require(np.frombuffer(body[indices:], spec.dtype.newbyteorder("<")), spec.dtype, "A")
    tags = {_count(number): dict(tag) for number, tag in header["tags"]}
    return read_only(Batch(data.reshape(count, *spec.shape), seq, time, tags))
