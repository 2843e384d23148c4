"""Encode and decode the messages of GNU Radio's ZeroMQ blocks.

The messages do not state their format, so the decoder works out the likely cause when they do not match its settings.
"""

import contextlib
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from oamflow.core.stream import Array, Batch, runs
from oamflow.formats.digitiser.counters import MAX_GAP_FRAMES
from oamflow.formats.gnuradio import pmt

_HEADER = struct.Struct("<3sQQ")  # The magic bytes, the index of the first item, and the number of tags.
_MAGIC = b"\xf0\x5f\x01"
_PDU_TAG = "packet_len"

Tags: TypeAlias = dict[int, dict[str, Any]]


@dataclass(frozen=True)
class MessageFormat:
    """How frames of this `dtype` and `shape` are carried. A frame is a whole number of items of `vlen` samples.

    With `tags`, each message starts with a tag header. With `pdu`, each message is a PDU (protocol data unit).
    """

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    vlen: int
    tags: bool
    pdu: bool

    def __post_init__(self) -> None:
        if self.samples % self.vlen:
            raise ValueError(f"a frame of {self.samples:,} samples is not whole vectors of `vlen` {self.vlen:,}")
        if self.pdu and self.tags:
            raise ValueError("`tags` is for streams; a PDU always carries its metadata")

    @property
    def samples(self) -> int:
        """The number of samples in a frame."""
        return math.prod(self.shape)

    @property
    def items(self) -> int:
        """The number of GNU Radio's items in a frame."""
        return self.samples // self.vlen

    @property
    def item_bytes(self) -> int:
        """The size of one item in bytes."""
        return self.vlen * self.dtype.itemsize


def encode(batch: Batch, fmt: MessageFormat) -> Iterator[bytes]:
    """Yield a batch's messages: a PDU for each frame, or else one message for each run of frames with no gap.

    Tags whose names start with an underscore are not sent.
    """
    for run in runs(batch.seq):
        part = batch[run]
        data = part.data.astype(fmt.dtype, copy=False)
        if fmt.pdu:
            for frame, number in zip(data, part.seq.tolist(), strict=True):
                yield pmt.encode(pmt.Pair(_public_tags(part.tags.get(number, {})), frame))
            continue
        tags = [
            struct.pack("<Q", number * fmt.items) + pmt.encode(key) + pmt.encode(value) + pmt.encode(False)
            for number in sorted(part.tags if fmt.tags else ())
            for key, value in _public_tags(part.tags[number]).items()
        ]
        header = _HEADER.pack(_MAGIC, int(part.seq[0]) * fmt.items, len(tags)) if fmt.tags else b""
        yield b"".join([header, *tags, data.astype(fmt.dtype.newbyteorder("<"), copy=False).tobytes()])


def _public_tags(tag: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in tag.items() if not key.startswith("_")}


def split_header(message: bytes) -> tuple[int, list[tuple[int, str, Any]], memoryview]:
    """Parse a tag header, and return its first item's index, its tags as (index, key, value), and the samples."""
    reader = pmt.PmtReader(message)
    _, index, count = _HEADER.unpack(reader.read_bytes(_HEADER.size))
    tags = [
        (reader.read_number("<Q"), str(reader.read_value()), reader.read_value(), reader.read_value())[:3]
        for _ in range(count)
    ]
    return index, tags, memoryview(message)[reader.position :]


class MessageDecoder:
    """Decodes messages into numbered frames. `lossy` says whether messages may have been dropped on the way.

    Only the item indices in tag headers can reveal such a loss. `restarts` counts the times that those indices
    restarted.
    """

    def __init__(self, fmt: MessageFormat, lossy: bool) -> None:
        self._format, self._lossy = fmt, lossy
        self._partial_frame = bytearray()  # Whole items that make no whole frame yet.
        self._next_number = 0
        self._tags: Tags = {}
        self._last_header: tuple[int, int] | None = None  # The last header's index, and the bytes that followed it.
        self._item_size_confirmed = self._had_message = False
        self._suspected_item_size = self._bytes_to_skip = self.restarts = 0

    @property
    def spare_samples(self) -> int:
        """The number of samples received that do not yet make a whole frame."""
        return len(self._partial_frame) // self._format.dtype.itemsize

    def feed(self, message: bytes) -> tuple[Array, int, Tags]:
        """Decode a message, and return the frames that it completes, the first one's number, and their tags by number.

        Raise ValueError, naming the likely cause, if the message does not match the format.
        """
        fmt = self._format
        if fmt.pdu:
            body = self._pdu_samples(message)
        else:
            body = self._tagged_samples(message) if fmt.tags else self._untagged_samples(message)
        self._had_message = True
        skip = min(self._bytes_to_skip, len(body))
        self._bytes_to_skip -= skip
        stream, size, first = body[skip:], fmt.samples * fmt.dtype.itemsize, self._next_number
        if self._partial_frame:
            self._partial_frame += stream
            # Return early, or a large frame would be copied again with each of its many messages.
            if len(self._partial_frame) < size:
                return np.empty((0, *fmt.shape), fmt.dtype), first, {}
            stream = memoryview(self._partial_frame)
        count = len(stream) // size
        frames = np.frombuffer(stream, fmt.dtype.newbyteorder("<"), count * fmt.samples)
        self._partial_frame = bytearray(stream[frames.nbytes :])
        self._next_number += count
        completed_tags = {number: self._tags.pop(number) for number in list(self._tags) if number < self._next_number}
        return frames.reshape(count, *fmt.shape), first, completed_tags

    def _untagged_samples(self, message: bytes) -> memoryview:
        if not self._had_message or len(message) % self._format.item_bytes:
            if message.startswith(_MAGIC) and _has_header(message):
                raise ValueError("its messages have a tag header; set `tags` here, or turn Pass Tags off in GNU Radio")
            _refuse_pdu(message)
        return self._check_whole_items(memoryview(message))

    def _check_whole_items(self, body: memoryview) -> memoryview:
        fmt = self._format
        if len(body) % fmt.dtype.itemsize:
            raise ValueError(f"a message of {len(body):,} bytes is not {fmt.dtype} samples; check `sample`")
        if len(body) % fmt.item_bytes:
            raise ValueError(
                f"a message of {len(body) // fmt.dtype.itemsize:,} {fmt.dtype} samples is not whole vectors of "
                f"{fmt.vlen:,}: GNU Radio has another vector length, or another type"
            )
        return body

    def _tagged_samples(self, message: bytes) -> memoryview:
        if not message.startswith(_MAGIC):
            _refuse_pdu(message)
            raise ValueError("its messages have no tag header; unset `tags` here, or turn Pass Tags on in GNU Radio")
        try:
            index, tags, body = split_header(message)
        except ValueError as error:
            raise ValueError(f"a tag header is damaged: {error}") from None
        self._check_item_size(index)
        self._resynchronize(index, len(self._check_whole_items(body)))
        fmt = self._format
        start = self._next_number * fmt.items + (len(self._partial_frame) - self._bytes_to_skip) // fmt.item_bytes
        for tag_index, key, value in tags:
            if self._bytes_to_skip <= (tag_index - index) * fmt.item_bytes < len(body):
                self._tags.setdefault((start + tag_index - index) // fmt.items, {})[key] = pmt.as_plain(value)
        return body

    def _check_item_size(self, index: int) -> None:
        """Compare the item size with the one that successive headers' indices imply.

        This finds a wrong vector length even when the messages' lengths happen to be multiples of it.
        """
        fmt = self._format
        if (
            self._item_size_confirmed
            or not self._last_header
            or (items := index - self._last_header[0]) <= 0
            or not self._last_header[1]
        ):
            return
        size, rest = divmod(self._last_header[1], items)
        self._item_size_confirmed = size == fmt.item_bytes and not rest
        if self._item_size_confirmed or rest:
            return
        # A lost message also makes the items look small, so a lossy link must show the same small size twice.
        if size > fmt.item_bytes or size == self._suspected_item_size or not self._lossy:
            raise ValueError(
                f"GNU Radio's items have {size:,} bytes, a vector length of {size / fmt.dtype.itemsize:,.10g} in "
                f"{fmt.dtype}, and not {fmt.vlen:,}"
            )
        self._suspected_item_size = size

    def _resynchronize(self, index: int, size: int) -> None:
        """Record a message's index and size in bytes. After a gap or a late start, skip to the next whole frame."""
        fmt = self._format
        expected = self._last_header[0] + self._last_header[1] // fmt.item_bytes if self._last_header else None
        self._last_header = index, size
        if index == expected:
            return
        if expected is not None:
            reached = (expected - (len(self._partial_frame) - self._bytes_to_skip) // fmt.item_bytes) // fmt.items
            gap = -(-index // fmt.items) - reached
            restarted = index < expected or gap > MAX_GAP_FRAMES
            self._next_number += 0 if restarted else gap
            self.restarts += restarted
        self._partial_frame, self._tags = bytearray(), {}
        self._bytes_to_skip = -index % fmt.items * fmt.item_bytes

    def _pdu_samples(self, message: bytes) -> memoryview:
        fmt = self._format
        try:
            value = pmt.decode(message)
        except ValueError as error:
            raise ValueError(f"a message is no PDU ({error}); for GNU Radio's stream sinks, unset `pdu`") from None
        if not _is_pdu(value):
            raise ValueError("a message is a PMT but no PDU, which is a pair of a dict and a uniform vector")
        meta, samples = value
        if samples.dtype != fmt.dtype:
            raise ValueError(f"a PDU holds {samples.dtype}, and `sample` is {fmt.dtype}")
        count, rest = divmod(len(samples), fmt.samples)
        if rest:
            raise ValueError(f"a PDU's vector length is {len(samples):,}, which is not whole frames of {fmt.samples:,}")
        if count and (tag := pmt.as_plain(meta or {}) | ({_PDU_TAG: count} if count > 1 else {})):
            self._tags[self._next_number] = tag
        return memoryview(samples.astype(fmt.dtype.newbyteorder("<"), copy=False).view(np.uint8))


def _has_header(message: bytes) -> bool:
    with contextlib.suppress(ValueError):
        return split_header(message)[0] < 2**56
    return False


def _is_pdu(value: Any) -> bool:
    return isinstance(value, pmt.Pair) and isinstance(value.first, dict | None) and isinstance(value.rest, np.ndarray)


def _refuse_pdu(message: bytes) -> None:
    """Raise ValueError if a message that should be part of a stream is a PDU."""
    try:
        value = pmt.decode(message)
    except ValueError:
        return
    if _is_pdu(value):
        raise ValueError("its messages are PDUs, from one of GNU Radio's message sinks; set `pdu`")
