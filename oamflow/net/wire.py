"""The messages on an edge. docs/wire.md is the specification.

Each is one ZeroMQ part: the header's length, a msgpack header, padding, and any arrays.
"""

import math
import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import msgpack
import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import MAX_FRAME_BYTES, Array, Batch, Spec, read_only

VERSION = 1
MAX_HEADER_BYTES = 16 * 2**20
MAX_MESSAGE_BYTES = MAX_FRAME_BYTES + 2 * MAX_HEADER_BYTES
MAX_ACK_BYTES = 2**20
BATCH_BYTES = 4 * 2**20

_LENGTH = struct.Struct("<I")
_ALIGNMENT = 16
_SHORT_HEADER_BYTES = 256
_MOST_AXES = 63  # NumPy allows 64, and a batch adds one.
_INDEX = np.dtype(np.int64)
_contiguous: Any = np.ascontiguousarray


class WireError(ValueError):
    """A message is malformed, or of another version."""


@dataclass(frozen=True)
class End:
    """The stream has ended; `end` is one past its last frame number."""

    end: int


@dataclass(frozen=True)
class Skip:
    """No more frames below `number` will come."""

    number: int


@dataclass(frozen=True)
class Offer:
    """Where the receiver can open the sender's shared memory."""

    path: str


@dataclass(frozen=True)
class Ack:
    """The receiver's totals. `closed` acknowledges the end of the stream, or asks for it.

    Once it has opened the shared memory, `freed` lists the offsets that it has finished with since its last ack.
    """

    taken: int
    settled: int
    closed: bool
    freed: list[int] | None = None


@dataclass(frozen=True)
class Refusal:
    """The receiver will not take this stream."""

    reason: str


Message: TypeAlias = Spec | Batch | Skip | End | Offer | Ack | Refusal
Borrow: TypeAlias = Callable[[int, int], Array]  # From an offset and a count to frames.


def frame_cost(spec: Spec) -> int:
    """The bytes of one frame, with its number and time."""
    return spec.frame_bytes + 2 * _INDEX.itemsize


def encode(message: Message, at: int | None = None) -> bytes:
    """A copy of the message, so that nothing can change it while it is being sent.

    `at` is where a batch's frames lie in the shared memory, if they do.
    """
    arrays: tuple[Array, ...] = ()
    header: dict[str, Any]
    if isinstance(message, Batch):
        header = {"v": VERSION, "type": "frames", "count": len(message.seq), "tags": [*message.tags.items()]}
        if at is None:
            arrays = message.seq, message.time, message.data
        else:
            arrays, header["at"] = (message.seq, message.time), at
    else:
        header = {"v": VERSION, **_fields(message)}
    packed = msgpack.packb(header, unicode_errors="surrogateescape")
    if len(packed) > MAX_HEADER_BYTES:
        raise WireError(f"the tags or nominal values of one message pass {MAX_HEADER_BYTES // 2**20} MiB")
    if sys.byteorder == "big":
        arrays = tuple(array.byteswap() for array in arrays)
    padding = bytes(-(_LENGTH.size + len(packed)) % _ALIGNMENT)
    return b"".join([_LENGTH.pack(len(packed)), packed, padding, *map(_contiguous, arrays)])


def _fields(message: Spec | Skip | End | Offer | Ack | Refusal) -> dict[str, Any]:
    if isinstance(message, Spec):
        return {"type": "spec", **vars(message), "dtype": message.dtype.name}
    return {"type": type(message).__name__.lower()} | {k: v for k, v in vars(message).items() if v is not None}


def decode(buffer: bytes | memoryview, spec: Spec | None, borrow: Borrow | None = None) -> Message:
    """Read a message of a stream whose spec, if it has come, is `spec`. Arrays share the buffer."""
    try:
        (length,) = _LENGTH.unpack_from(buffer)
        stop = _LENGTH.size + length
        if length > MAX_HEADER_BYTES or stop > len(buffer):
            raise WireError(f"a message of {len(buffer)} bytes claims a header of {length}")
        if length > _SHORT_HEADER_BYTES:
            _check_whole(buffer[_LENGTH.size : stop])
        header = msgpack.unpackb(buffer[_LENGTH.size : stop], unicode_errors="surrogateescape")
        if header["v"] != VERSION:
            raise WireError(f"the peer speaks wire version {brief(header['v'])}, and this oamflow {VERSION}")
        match header["type"]:
            case "frames":
                return _frames(header, buffer, stop + -stop % _ALIGNMENT, spec, borrow)
            case "ack":
                freed = [*map(_count, header["freed"])] if "freed" in header else None
                return Ack(_count(header["taken"]), _count(header["settled"]), bool(header["closed"]), freed)
            case "skip":
                return Skip(_count(header["number"]))
            case "end":
                return End(_count(header["end"]))
            case "offer":
                return Offer(str(header["path"]))
            case "refusal":
                return Refusal(str(header["reason"])[:500])
            case "spec":
                dtype = np.dtype(np.sctypeDict[header["dtype"]])
                return Spec(str(header["kind"]), dtype, _shape(header["shape"]), dict(header["meta"]))
        raise WireError(f"unknown message type {brief(header['type'])}")
    except WireError:
        raise
    except (struct.error, msgpack.OutOfData, KeyError, TypeError, ValueError, RecursionError) as error:
        raise WireError(f"malformed message: {brief(error)}") from None


def _check_whole(packed: bytes | memoryview) -> None:
    """Walk a header without building it. msgpack would make room for all that its lists claim to hold."""
    walker = msgpack.Unpacker(max_buffer_size=len(packed))
    walker.feed(packed)
    walker.skip()


def _count(value: Any) -> int:
    if not isinstance(value, int) or not 0 <= value < 2**63:
        raise WireError(f"malformed message: {brief(value)} is not a count")
    return value


def _shape(lengths: Any) -> list[int]:
    if len(lengths) > _MOST_AXES or math.prod(map(_count, lengths)) >= 2**63:
        raise WireError(f"malformed message: no frame has the shape {brief(lengths[: _MOST_AXES + 1])}")
    return list(lengths)


def _frames(header: dict[str, Any], buffer: Any, start: int, spec: Spec | None, borrow: Borrow | None) -> Batch:
    if spec is None:
        raise WireError("frames came before their spec")
    count, shared = _count(header["count"]), "at" in header
    size = count * _INDEX.itemsize
    if count == 0 or len(buffer) - start != 2 * size + (0 if shared else count * spec.frame_bytes):
        raise WireError(f"{len(buffer) - start} bytes are not {count} frames of {spec}")
    arrays = [np.ndarray(count, _INDEX, buffer, start), np.ndarray(count, _INDEX, buffer, start + size)]
    if not shared:
        arrays.append(np.ndarray((count, *spec.shape), spec.dtype, buffer, start + 2 * size))
    if sys.byteorder == "big":
        arrays = [array.byteswap() for array in arrays]
    elif not (arrays[0].flags.aligned and arrays[-1].flags.aligned):  # ZeroMQ packs small messages into one buffer.
        arrays = [array.copy() for array in arrays]
    if shared and not borrow:
        raise WireError("frames came by shared memory that was never opened")
    data = borrow(_count(header["at"]), count) if shared and borrow else arrays[2]
    tags = {_count(number): dict(tag) for number, tag in header["tags"]}
    return read_only(Batch(data, arrays[0], arrays[1], tags))
