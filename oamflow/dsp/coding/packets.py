"""Packets: pieces of a file, each with a checksum, laid out in rows whose columns are Reed-Solomon words.

A lost frame thus costs each word one erasure. Each row is turned by its own number of bytes before it is sent, so
that a bad mode's errors fall on all the words alike.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from oamflow.core.stream import Array
from oamflow.dsp.coding import reed_solomon
from oamflow.dsp.coding.packet_rows import PacketRows, RowFormat

VERSION = 1
DIGEST_BYTES = 16  # Bytes of the file's SHA-256.
_LABEL = struct.Struct(f">B{DIGEST_BYTES}sQQ")  # The version, the digest, the file's size and the piece's offset.
_CHECK = struct.Struct(">II")  # The CRC-32 of all that follows it, and the length of all that follows the length.
_PATIENCE = 64  # Rows' time to wait, past a packet's due end.


class FilePiece(NamedTuple):
    digest: bytes
    size: int
    offset: int
    data: bytes


def capacity(form: RowFormat, parity: int) -> int:
    """The bytes of a file that one packet holds."""
    return (reed_solomon.MAX_WORD_BYTES - parity) * form.body - _CHECK.size - _LABEL.size


def to_frames(piece: FilePiece, number: int, form: RowFormat, parity: int) -> Array:
    """One packet as [frame, bit]. It has only the rows that it needs, and all its parity."""
    content = _LABEL.pack(VERSION, piece.digest, piece.size, piece.offset) + piece.data
    content = len(content).to_bytes(4) + content
    content = zlib.crc32(content).to_bytes(4) + content
    table = np.frombuffer(content + bytes(-len(content) % form.body), np.uint8).reshape(-1, form.body)
    coded = reed_solomon.encode(np.ascontiguousarray(table.T), parity).T
    indices, same = np.arange(len(coded)), np.ones(len(coded), int)
    return form.write(PacketRows(number * same, indices, len(table) * same, parity * same, _turned(coded, 1)))


@dataclass
class _Open:
    """A packet whose rows are arriving. `due` is the frame by which the last of them should have."""

    key: tuple[int, int, int]  # Its number, and its rows of data and of parity.
    rows: dict[int, Array] = field(default_factory=dict)
    latest: tuple[int, int] = (-1, 0)  # A row's index, and the frame after it.
    due: int = 0


class PacketReader:
    """Finds packets in frames that may start anywhere, and be lost or repeated with no sign in their numbers."""

    def __init__(self, width: int) -> None:
        self.packets = self.failed = self.corrected = self.erased = 0
        self._form, self._spare, self._next = RowFormat(width), np.zeros((0, width), np.uint8), 0
        self._open: _Open | None = None
        self._closed: tuple[int, int, int] | None = None

    def feed(self, frames: Array, first: int) -> Iterator[FilePiece]:
        """The sound pieces that these successive frames complete. `first` is the number of the first."""
        span = self._form.frames
        if first == self._next and len(self._spare):
            frames, first = np.concatenate([self._spare, frames]), first - len(self._spare)
        self._spare, self._next = frames[max(len(frames) - span + 1, 0) :], first + len(frames)
        if len(frames) < span:
            return
        starts, rows = self._form.read(frames)
        columns = (each.tolist() for each in (first + starts, *rows[:4]))
        for start, packet, index, data, parity, body in zip(*columns, rows.bodies, strict=True):
            yield from self._take(start, (packet, data, parity), index, body)
        if self._open and self._next - span > self._open.due:
            yield from self.finish()

    def finish(self) -> Iterator[FilePiece]:
        """Make what can be made of the packet that is open."""
        if not self._open:
            return
        (_, data, parity), rows = self._closed, _ = self._open.key, self._open.rows
        self._open = None
        table = np.zeros((data + parity, self._form.body), np.uint8)
        table[list(rows)] = list(rows.values())
        words, erasures = np.ascontiguousarray(_turned(table, -1).T), np.setdiff1d(np.arange(len(table)), list(rows))
        errors = reed_solomon.decode(words, parity, erasures)
        if piece := _checked(words.T[:data].tobytes()):
            self.packets, self.erased = self.packets + 1, self.erased + len(erasures)
            self.corrected += int(errors[errors > 0].sum())
            yield piece
        else:
            self.failed += 1

    def _take(self, start: int, key: tuple[int, int, int], index: int, body: Array) -> Iterator[FilePiece]:
        if self._open and start < self._open.latest[1]:  # That row lost a frame, and ran into this one.
            self._open.rows.pop(self._open.latest[0], None)
        if self._open and (key != self._open.key or start > self._open.due):
            yield from self.finish()
        if key == self._closed:
            return
        packet = self._open = self._open or _Open(key)
        left, span = sum(key[1:]) - 1 - index, self._form.frames
        packet.rows.setdefault(index, body)
        packet.latest, packet.due = (index, start + span), start + span * (left + _PATIENCE)
        if not left:
            yield from self.finish()


def _turned(table: Array, direction: int) -> Array:
    """Row i moves left by the share of its length that is (40503 i mod 2¹⁶) / 2¹⁶: i times the golden ratio."""
    length = table.shape[1]
    shifts = direction * (40503 * np.arange(len(table)) % 2**16 * length >> 16) % length
    return np.asarray(sliding_window_view(np.hstack([table, table]), length, 1)[np.arange(len(table)), shifts])


def _checked(content: bytes) -> FilePiece | None:
    crc, length = _CHECK.unpack_from(content)
    if not _LABEL.size <= length <= len(content) - _CHECK.size or zlib.crc32(content[4 : _CHECK.size + length]) != crc:
        return None
    version, digest, size, offset = _LABEL.unpack_from(content, _CHECK.size)
    if version != VERSION:
        raise ValueError(f"these packets are of version {version}; this oamflow reads version {VERSION}")
    data = content[_CHECK.size + _LABEL.size : _CHECK.size + length]
    return FilePiece(digest, size, offset, data) if offset + len(data) <= size else None
