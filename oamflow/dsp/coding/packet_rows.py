"""Rows: the units in which a packet crosses the link. Each fills whole frames, and its header identifies it.

A row is a preamble, a header with parity of its own, and a body. All but the preamble is scrambled.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from oamflow.core.limits import check_memory
from oamflow.core.stream import Array
from oamflow.dsp.coding import reed_solomon
from oamflow.dsp.coding.prbs import Prbs

_PREAMBLE = np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8))
_PREAMBLE_ERRORS = 6  # The most wrong bits with which a preamble is still recognised.
_HEADER_BYTES, _HEADER_PARITY = 6, 6
_OVERHEAD_BITS = len(_PREAMBLE) + 8 * (_HEADER_BYTES + _HEADER_PARITY)
_MIN_ROW_BITS = 512
_SCRAMBLER = np.unpackbits(np.frombuffer(bytes.fromhex("2AF35C96"), np.uint8))[1:]  # PRBS31 from these bits on.


class PacketRows(NamedTuple):
    """Some rows, with one entry for each in every field.

    The fields are the packet's number, the row's index in it, the packet's numbers of data rows and of parity rows,
    and the body as uint8 [row, byte].
    """

    packets: Array
    indices: Array
    data: Array
    parity: Array
    bodies: Array


@dataclass(frozen=True)
class RowFormat:
    """Writes and reads rows in frames of `width` bits."""

    width: int

    def __post_init__(self) -> None:
        # A packet takes a byte for each bit, about four times over while it is scrambled.
        check_memory(4 * reed_solomon.MAX_WORD_BYTES * self.width, "a packet of such frames", "use fewer bits a frame")

    @property
    def frames_per_row(self) -> int:
        """The number of frames that one row fills."""
        return math.ceil(_MIN_ROW_BITS / self.width)

    @property
    def body_bytes(self) -> int:
        """The length of a row's body."""
        return (self.frames_per_row * self.width - _OVERHEAD_BITS) // 8

    def write(self, rows: PacketRows) -> Array:
        """Encode and scramble rows, as uint8 [frame, bit]."""
        fields = [rows.packets >> 16, rows.packets >> 8, rows.packets, rows.indices, rows.data, rows.parity]
        headers = reed_solomon.encode(np.stack(fields, axis=1).astype(np.uint8), _HEADER_PARITY) ^ self._masks[0]
        bodies = rows.bodies ^ self._masks[1][rows.indices]
        bits = np.zeros((len(bodies), self.frames_per_row * self.width), np.uint8)
        bits[:, : len(_PREAMBLE)] = _PREAMBLE
        content = np.unpackbits(np.hstack([headers, bodies]), axis=1)
        bits[:, len(_PREAMBLE) : _OVERHEAD_BITS + 8 * self.body_bytes] = content
        return bits.reshape(-1, self.width)

    def read(self, frames: Array) -> tuple[Array, PacketRows]:
        """Find the whole rows in consecutive [frame, bit]. Returns the frame where each starts, and the rows."""
        windows = sliding_window_view(frames.reshape(-1), self.frames_per_row * self.width)[:: self.width]
        starts = np.flatnonzero((windows[:, : len(_PREAMBLE)] != _PREAMBLE).sum(axis=1) <= _PREAMBLE_ERRORS)
        content = np.packbits(windows[starts, len(_PREAMBLE) : _OVERHEAD_BITS + 8 * self.body_bytes], axis=1)
        headers = content[:, : _HEADER_BYTES + _HEADER_PARITY] ^ self._masks[0]
        valid = reed_solomon.decode(headers, _HEADER_PARITY) >= 0
        high, middle, low, indices, data, parity = headers[:, :_HEADER_BYTES].astype(np.int64).T
        valid &= (data > 0) & (parity > 0) & (indices < data + parity) & (data + parity <= reed_solomon.MAX_WORD_BYTES)
        fields = [each[valid] for each in (high << 16 | middle << 8 | low, indices, data, parity)]
        bodies = content[valid, _HEADER_BYTES + _HEADER_PARITY :] ^ self._masks[1][indices[valid]]
        return starts[valid], PacketRows._make([*fields, bodies])

    @functools.cached_property
    def _masks(self) -> tuple[Array, Array]:
        """The scrambler's bytes: one mask for all headers, and the masks of the bodies as [row index, byte]."""
        first = _HEADER_BYTES + _HEADER_PARITY
        stream = np.packbits(Prbs(31, _SCRAMBLER).bits(0, 8 * (first + reed_solomon.MAX_WORD_BYTES * self.body_bytes)))
        return stream[:first], stream[first:].reshape(-1, self.body_bytes)
