"""Packets: pieces of a file, each with a checksum, laid out in rows whose columns are Reed-Solomon words.

A lost frame thus costs each word one erasure. Each row is rotated by its own number of bytes before it is sent, so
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
_PIECE_HEADER = struct.Struct(
    f">B{DIGEST_BYTES}sQQ"
)  # The version, the digest, the file's size and the piece's offset.
_CHECK = struct.Struct(">II")  # The CRC-32 of all that follows it, and the length of all that follows the length.
_GRACE_ROWS = 64  # How long to wait for a packet's rows after it should have ended.


class FilePiece(NamedTuple):
    """What a packet carries: the `data` at `offset` in a file, and the whole file's `digest` and `size`."""

    digest: bytes
    size: int
    offset: int
    data: bytes


def capacity(row_format: RowFormat, parity: int) -> int:
    """The bytes of a file that one packet holds."""
    return (reed_solomon.MAX_WORD_BYTES - parity) * row_format.body_bytes - _CHECK.size - _PIECE_HEADER.size


def to_frames(piece: FilePiece, number: int, row_format: RowFormat, parity: int) -> Array:
    """Encode a piece as packet `number`, in uint8 [frame, bit]: as many rows as its data needs, then `parity` more."""
    content = _PIECE_HEADER.pack(VERSION, piece.digest, piece.size, piece.offset) + piece.data
    content = len(content).to_bytes(4) + content
    content = zlib.crc32(content).to_bytes(4) + content
    table = np.frombuffer(content + bytes(-len(content) % row_format.body_bytes), np.uint8).reshape(
        -1, row_format.body_bytes
    )
    coded = reed_solomon.encode(np.ascontiguousarray(table.T), parity).T
    indices, same = np.arange(len(coded)), np.ones(len(coded), int)
    return row_format.write(
        PacketRows(number * same, indices, len(table) * same, parity * same, _rotate_rows(coded, 1))
    )


@dataclass
class _OpenPacket:
    """A packet whose rows are arriving. After frame number `due`, no more of them are expected."""

    key: tuple[int, int, int]  # Its number, and its rows of data and of parity.
    rows: dict[int, Array] = field(default_factory=dict)
    latest: tuple[int, int] = (-1, 0)  # The last row's index, and the number of the frame after it.
    due: int = 0


class PacketReader:
    """Decodes packets from frames of `width` bits. The stream may start anywhere, and lose or repeat frames unnoticed.

    It counts good `packets`, `failed` packets, `corrected` bytes, and `erased` rows that the parity restored.
    """

    def __init__(self, width: int) -> None:
        self.packets = self.failed = self.corrected = self.erased = 0
        self._row_format, self._spare, self._next = RowFormat(width), np.zeros((0, width), np.uint8), 0
        self._open: _OpenPacket | None = None
        self._finished_key: tuple[int, int, int] | None = None

    def feed(self, frames: Array, first: int) -> Iterator[FilePiece]:
        """Add consecutive [frame, bit] numbered from `first`, and yield the valid pieces that they complete."""
        span = self._row_format.frames_per_row
        if first == self._next and len(self._spare):
            frames, first = np.concatenate([self._spare, frames]), first - len(self._spare)
        self._spare, self._next = frames[max(len(frames) - span + 1, 0) :], first + len(frames)
        if len(frames) < span:
            return
        starts, rows = self._row_format.read(frames)
        columns = (each.tolist() for each in (first + starts, *rows[:4]))
        for start, packet, index, data, parity, body in zip(*columns, rows.bodies, strict=True):
            yield from self._add_row(start, (packet, data, parity), index, body)
        if self._open and self._next - span > self._open.due:
            yield from self.finish()

    def finish(self) -> Iterator[FilePiece]:
        """Decode the open packet from the rows that have arrived, and yield its piece if the checksum holds."""
        if not self._open:
            return
        (_, data, parity), rows = self._finished_key, _ = self._open.key, self._open.rows
        self._open = None
        table = np.zeros((data + parity, self._row_format.body_bytes), np.uint8)
        table[list(rows)] = list(rows.values())
        words = np.ascontiguousarray(_rotate_rows(table, -1).T)
        erasures = np.setdiff1d(np.arange(len(table)), list(rows))
        errors = reed_solomon.decode(words, parity, erasures)
        if piece := _parse_piece(words.T[:data].tobytes()):
            self.packets, self.erased = self.packets + 1, self.erased + len(erasures)
            self.corrected += int(errors[errors > 0].sum())
            yield piece
        else:
            self.failed += 1

    def _add_row(self, start: int, key: tuple[int, int, int], index: int, body: Array) -> Iterator[FilePiece]:
        if self._open and start < self._open.latest[1]:  # That row lost a frame, and ran into this one.
            self._open.rows.pop(self._open.latest[0], None)
        if self._open and (key != self._open.key or start > self._open.due):
            yield from self.finish()
        if key == self._finished_key:
            return
        packet = self._open = self._open or _OpenPacket(key)
        left, span = sum(key[1:]) - 1 - index, self._row_format.frames_per_row
        packet.rows.setdefault(index, body)
        packet.latest, packet.due = (index, start + span), start + span * (left + _GRACE_ROWS)
        if not left:
            yield from self.finish()


def _rotate_rows(table: Array, direction: int) -> Array:
    """Rotate row i left by (40503 i mod 2¹⁶) / 2¹⁶ of its length, or right if `direction` is −1.

    That share is the fractional part of i times the golden ratio, which spreads the rows evenly.
    """
    length = table.shape[1]
    shifts = direction * (40503 * np.arange(len(table)) % 2**16 * length >> 16) % length
    return np.asarray(sliding_window_view(np.hstack([table, table]), length, 1)[np.arange(len(table)), shifts])


def _parse_piece(content: bytes) -> FilePiece | None:
    crc, length = _CHECK.unpack_from(content)
    if (
        not _PIECE_HEADER.size <= length <= len(content) - _CHECK.size
        or zlib.crc32(content[4 : _CHECK.size + length]) != crc
    ):
        return None
    version, digest, size, offset = _PIECE_HEADER.unpack_from(content, _CHECK.size)
    if version != VERSION:
        raise ValueError(f"these packets are of version {version}; this oamflow reads version {VERSION}")
    data = content[_CHECK.size + _PIECE_HEADER.size : _CHECK.size + length]
    return FilePiece(digest, size, offset, data) if offset + len(data) <= size else None
