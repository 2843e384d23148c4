"""Encode and decode the messages of a stream. docs/reference/wire.md is the specification.

Each message is one ZeroMQ part: the header's length, a msgpack header, padding, and any arrays. The names of the
classes and fields below are those on the wire, so they cannot change.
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
BATCH_BYTES = 4 * 2**20  # The size of the largest batch, unless one frame is larger.

_LENGTH = struct.Struct("<I")
_ALIGNMENT = 16
_SHORT_HEADER_BYTES = 256
_MAX_AXES = 63  # NumPy allows 64, and a batch adds one.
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
    """The sender's watermark: no more frames with a number below `number` will come."""

    number: int


@dataclass(frozen=True)
class Offer:
    """The sender has shared memory, which the receiver can open at `path`."""

    path: str


@dataclass(frozen=True)
class Ack:
    """The receiver's acknowledgement, with running totals of frames.

    `taken` counts the frames that it has consumed, and `settled` those that are complete: everything made from them has
    reached a sink. `closed` acknowledges the end of the stream, or asks for it. Once the receiver has opened the shared
    memory, `freed` lists the offsets there that it has finished with since its last acknowledgement.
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
SharedFrames: TypeAlias = Callable[[int, int], Array]  # From an offset and a count to frames in shared memory.


def unexpected(message: Message) -> WireError:
    """Return the error for a well-formed message that the protocol does not allow at this point."""
    return WireError(f"unexpected {type(message).__name__.lower()} message")


def frame_cost(spec: Spec) -> int:
    """Return the bytes that one frame takes in a message, with its number and time."""
    return spec.frame_bytes + 2 * _INDEX.itemsize


def encode(message: Message, shared_offset: int | None = None) -> bytes:
    """Return a message as bytes. Arrays are copied, so that nothing can change them while they are being sent.

    If a batch's frames are in shared memory, `shared_offset` is their offset there, and is sent in place of them.
    """
    arrays: tuple[Array, ...] = ()
    header: dict[str, Any]
    if isinstance(message, Batch):
        header = {"v": VERSION, "type": "frames", "count": len(message.seq), "tags": [*message.tags.items()]}
        if shared_offset is None:
            arrays = message.seq, message.time, message.data
        else:
            arrays, header["at"] = (message.seq, message.time), shared_offset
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


def decode(buffer: bytes | memoryview, spec: Spec | None, read_shared: SharedFrames | None = None) -> Message:
    """Return the message in a buffer, or raise WireError. A batch's read-only arrays may be views of the buffer.

    `spec` is the stream's, or None if it has not come yet. `read_shared` is needed for frames in shared memory.
    """
    try:
        (length,) = _LENGTH.unpack_from(buffer)
        stop = _LENGTH.size + length
        if length > MAX_HEADER_BYTES or stop > len(buffer):
            raise WireError(f"a message of {len(buffer)} bytes claims a header of {length}")
        if length > _SHORT_HEADER_BYTES:
            _check_complete(buffer[_LENGTH.size : stop])
        header = msgpack.unpackb(buffer[_LENGTH.size : stop], unicode_errors="surrogateescape")
        if header["v"] != VERSION:
            raise WireError(f"the peer speaks wire version {brief(header['v'])}, and this oamflow {VERSION}")
        match header["type"]:
            case "frames":
                return _decode_frames(header, buffer, stop + -stop % _ALIGNMENT, spec, read_shared)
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


def _check_complete(packed: bytes | memoryview) -> None:
    """Raise if a header is cut short. Unpacking it would first allocate all that its lists claim to hold."""
    walker = msgpack.Unpacker(max_buffer_size=len(packed))
    walker.feed(packed)
    walker.skip()


def _count(value: Any) -> int:
    if not isinstance(value, int) or not 0 <= value < 2**63:
        raise WireError(f"malformed message: {brief(value)} is not a count")
    return value


def _shape(lengths: Any) -> list[int]:
    if len(lengths) > _MAX_AXES or math.prod(map(_count, lengths)) >= 2**63:
        raise WireError(f"malformed message: no frame has the shape {brief(lengths[: _MAX_AXES + 1])}")
    return list(lengths)


def _decode_frames(
    header: dict[str, Any], buffer: Any, start: int, spec: Spec | None, read_shared: SharedFrames | None
) -> Batch:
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
    if shared and not read_shared:
        raise WireError("frames came by shared memory that was never opened")
    data = read_shared(_count(header["at"]), count) if shared and read_shared else arrays[2]
    tags = {_count(number): dict(tag) for number, tag in header["tags"]}
    return read_only(Batch(data, arrays[0], arrays[1], tags))
