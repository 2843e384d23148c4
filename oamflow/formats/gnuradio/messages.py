"""The messages of GNU Radio's ZeroMQ blocks. They do not say what they hold, so a mismatch has to be diagnosed."""

import contextlib
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from oamflow.core.stream import Array, Batch, runs
from oamflow.formats.digitiser.counters import LONGEST_GAP
from oamflow.formats.gnuradio import pmt

_HEADER = struct.Struct("<3sQQ")  # The mark, the index of the first item, and the number of tags.
_MARK = b"\xf0\x5f\x01"
_PDU_TAG = "packet_len"

Tags: TypeAlias = dict[int, dict[str, Any]]


@dataclass(frozen=True)
class MessageFormat:
    """A frame is a whole number of GNU Radio's items, each of `vlen` samples."""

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
        return math.prod(self.shape)

    @property
    def items(self) -> int:
        """In a frame."""
        return self.samples // self.vlen

    @property
    def item_bytes(self) -> int:
        return self.vlen * self.dtype.itemsize


def encode(batch: Batch, form: MessageFormat) -> Iterator[bytes]:
    """A PDU for each frame, or a message for each run of frames with no gap. Private tags stay behind."""
    for run in runs(batch.seq):
        part = batch[run]
        data = part.data.astype(form.dtype, copy=False)
        if form.pdu:
            for frame, number in zip(data, part.seq.tolist(), strict=True):
                yield pmt.encode(pmt.Pair(_public(part.tags.get(number, {})), frame))
            continue
        tags = [
            struct.pack("<Q", number * form.items) + pmt.encode(key) + pmt.encode(value) + pmt.encode(False)
            for number in sorted(part.tags if form.tags else ())
            for key, value in _public(part.tags[number]).items()
        ]
        header = _HEADER.pack(_MARK, int(part.seq[0]) * form.items, len(tags)) if form.tags else b""
        yield b"".join([header, *tags, data.astype(form.dtype.newbyteorder("<"), copy=False).tobytes()])


def _public(tag: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in tag.items() if not key.startswith("_")}


def split_header(message: bytes) -> tuple[int, list[tuple[int, str, Any]], memoryview]:
    """The index of the first item; each tag's index, key and value; and the samples."""
    reader = pmt.PmtReader(message)
    _, index, count = _HEADER.unpack(reader.take(_HEADER.size))
    tags = [(reader.number("<Q"), str(reader.value()), reader.value(), reader.value())[:3] for _ in range(count)]
    return index, tags, memoryview(message)[reader.position :]


class MessageDecoder:
    """Messages to numbered frames. The indices in tag headers show what a PUB sink dropped; nothing else can."""

    def __init__(self, form: MessageFormat, lossy: bool) -> None:
        self._form, self._lossy = form, lossy
        self._spare = bytearray()  # Whole items that make no whole frame yet.
        self._number = 0
        self._tags: Tags = {}
        self._last: tuple[int, int] | None = None  # The last header's index, and the bytes that followed it.
        self._agreed = self._begun = False
        self._suspect = self._skip = self.restarts = 0

    @property
    def spare_samples(self) -> int:
        return len(self._spare) // self._form.dtype.itemsize

    def feed(self, message: bytes) -> tuple[Array, int, Tags]:
        """The frames that a message completes, the number of the first, and their tags."""
        form = self._form
        body = self._pdu(message) if form.pdu else self._tagged(message) if form.tags else self._plain(message)
        self._begun = True
        skip = min(self._skip, len(body))
        self._skip -= skip
        stream, size, first = body[skip:], form.samples * form.dtype.itemsize, self._number
        if self._spare:
            self._spare += stream
            if len(self._spare) < size:  # Or a large frame would be copied again with each of its many messages.
                return np.empty((0, *form.shape), form.dtype), first, {}
            stream = memoryview(self._spare)
        count = len(stream) // size
        frames = np.frombuffer(stream, form.dtype.newbyteorder("<"), count * form.samples)
        self._spare = bytearray(stream[frames.nbytes :])
        self._number += count
        done = {number: self._tags.pop(number) for number in list(self._tags) if number < self._number}
        return frames.reshape(count, *form.shape), first, done

    def _plain(self, message: bytes) -> memoryview:
        if not self._begun or len(message) % self._form.item_bytes:
            if message.startswith(_MARK) and _has_header(message):
                raise ValueError("its messages have a tag header; set `tags` here, or turn Pass Tags off in GNU Radio")
            _refuse_pdu(message)
        return self._checked(memoryview(message))

    def _checked(self, body: memoryview) -> memoryview:
        form = self._form
        if len(body) % form.dtype.itemsize:
            raise ValueError(f"a message of {len(body):,} bytes is not {form.dtype} samples; check `sample`")
        if len(body) % form.item_bytes:
            raise ValueError(
                f"a message of {len(body) // form.dtype.itemsize:,} {form.dtype} samples is not whole vectors of "
                f"{form.vlen:,}: GNU Radio has another vector length, or another type"
            )
        return body

    def _tagged(self, message: bytes) -> memoryview:
        if not message.startswith(_MARK):
            _refuse_pdu(message)
            raise ValueError("its messages have no tag header; unset `tags` here, or turn Pass Tags on in GNU Radio")
        try:
            index, tags, body = split_header(message)
        except ValueError as error:
            raise ValueError(f"a tag header is damaged: {error}") from None
        self._check_length(index)
        self._follow(index, len(self._checked(body)))
        form = self._form
        start = self._number * form.items + (len(self._spare) - self._skip) // form.item_bytes
        for at, key, value in tags:
            if self._skip <= (at - index) * form.item_bytes < len(body):
                self._tags.setdefault((start + at - index) // form.items, {})[key] = pmt.as_plain(value)
        return body

    def _check_length(self, index: int) -> None:
        """Successive indices tell the true size of an item, even where the lengths happen to divide."""
        form = self._form
        if self._agreed or not self._last or (items := index - self._last[0]) <= 0 or not self._last[1]:
            return
        size, rest = divmod(self._last[1], items)
        self._agreed = size == form.item_bytes and not rest
        if self._agreed or rest:
            return
        if size > form.item_bytes or size == self._suspect or not self._lossy:  # A loss, too, makes items look small.
            raise ValueError(
                f"GNU Radio's items have {size:,} bytes, a vector length of {size / form.dtype.itemsize:,.10g} in "
                f"{form.dtype}, and not {form.vlen:,}"
            )
        self._suspect = size

    def _follow(self, index: int, size: int) -> None:
        """After a gap, or on joining late, go on from the next whole frame."""
        form = self._form
        expected = self._last[0] + self._last[1] // form.item_bytes if self._last else None
        self._last = index, size
        if index == expected:
            return
        if expected is not None:
            reached = (expected - (len(self._spare) - self._skip) // form.item_bytes) // form.items
            gap = -(-index // form.items) - reached
            restarted = index < expected or gap > LONGEST_GAP
            self._number += 0 if restarted else gap
            self.restarts += restarted
        self._spare, self._tags, self._skip = bytearray(), {}, -index % form.items * form.item_bytes

    def _pdu(self, message: bytes) -> memoryview:
        form = self._form
        try:
            value = pmt.decode(message)
        except ValueError as error:
            raise ValueError(f"a message is no PDU ({error}); for GNU Radio's stream sinks, unset `pdu`") from None
        if not _is_pdu(value):
            raise ValueError("a message is a PMT but no PDU, which is a pair of a dict and a uniform vector")
        meta, samples = value
        if samples.dtype != form.dtype:
            raise ValueError(f"a PDU holds {samples.dtype}, and `sample` is {form.dtype}")
        count, rest = divmod(len(samples), form.samples)
        if rest:
            raise ValueError(
                f"a PDU's vector length is {len(samples):,}, which is not whole frames of {form.samples:,}"
            )
        if count and (tag := pmt.as_plain(meta or {}) | ({_PDU_TAG: count} if count > 1 else {})):
            self._tags[self._number] = tag
        return memoryview(samples.astype(form.dtype.newbyteorder("<"), copy=False).view(np.uint8))


def _has_header(message: bytes) -> bool:
    with contextlib.suppress(ValueError):
        return split_header(message)[0] < 2**56
    return False


def _is_pdu(value: Any) -> bool:
    return isinstance(value, pmt.Pair) and isinstance(value.first, dict | None) and isinstance(value.rest, np.ndarray)


def _refuse_pdu(message: bytes) -> None:
    try:
        value = pmt.decode(message)
    except ValueError:
        return
    if _is_pdu(value):
        raise ValueError("its messages are PDUs, from one of GNU Radio's message sinks; set `pdu`")
