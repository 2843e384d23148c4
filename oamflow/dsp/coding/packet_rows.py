"""Rows: the units in which a packet crosses the link. Each fills whole frames, and says by itself where it belongs.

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
_WRONG = 6  # Bits of it that may be.
_HEADER, _PARITY = 6, 6  # Bytes.
_OVERHEAD = len(_PREAMBLE) + 8 * (_HEADER + _PARITY)
_SHORTEST = 512  # Bits.
_SCRAMBLER = np.unpackbits(np.frombuffer(bytes.fromhex("2AF35C96"), np.uint8))[1:]  # PRBS31 from these bits on.


class PacketRows(NamedTuple):
    """Each row's packet, its index there, that packet's rows of data and of parity, and its body."""

    packets: Array
    indices: Array
    data: Array
    parity: Array
    bodies: Array


@dataclass(frozen=True)
class RowFormat:
    """For frames of `width` bits."""

    width: int

    def __post_init__(self) -> None:
        # A packet takes a byte for each bit, about four times over while it is scrambled.
        check_memory(4 * reed_solomon.MAX_WORD_BYTES * self.width, "a packet of such frames", "use fewer bits a frame")

    @property
    def frames(self) -> int:
        return math.ceil(_SHORTEST / self.width)

    @property
    def body(self) -> int:
        """In bytes."""
        return (self.frames * self.width - _OVERHEAD) // 8

    def write(self, rows: PacketRows) -> Array:
        """To [frame, bit]."""
        fields = [rows.packets >> 16, rows.packets >> 8, rows.packets, rows.indices, rows.data, rows.parity]
        headers = reed_solomon.encode(np.stack(fields, axis=1).astype(np.uint8), _PARITY) ^ self._masks[0]
        bodies = rows.bodies ^ self._masks[1][rows.indices]
        bits = np.zeros((len(bodies), self.frames * self.width), np.uint8)
        bits[:, : len(_PREAMBLE)] = _PREAMBLE
        bits[:, len(_PREAMBLE) : _OVERHEAD + 8 * self.body] = np.unpackbits(np.hstack([headers, bodies]), axis=1)
        return bits.reshape(-1, self.width)

    def read(self, frames: Array) -> tuple[Array, PacketRows]:
        """The whole rows among successive frames, and the frame at which each starts."""
        windows = sliding_window_view(frames.reshape(-1), self.frames * self.width)[:: self.width]
        starts = np.flatnonzero((windows[:, : len(_PREAMBLE)] != _PREAMBLE).sum(axis=1) <= _WRONG)
        content = np.packbits(windows[starts, len(_PREAMBLE) : _OVERHEAD + 8 * self.body], axis=1)
        headers = content[:, : _HEADER + _PARITY] ^ self._masks[0]
        sound = reed_solomon.decode(headers, _PARITY) >= 0
        high, middle, low, indices, data, parity = headers[:, :_HEADER].astype(np.int64).T
        sound &= (data > 0) & (parity > 0) & (indices < data + parity) & (data + parity <= reed_solomon.MAX_WORD_BYTES)
        fields = [each[sound] for each in (high << 16 | middle << 8 | low, indices, data, parity)]
        bodies = content[sound, _HEADER + _PARITY :] ^ self._masks[1][indices[sound]]
        return starts[sound], PacketRows._make([*fields, bodies])

    @functools.cached_property
    def _masks(self) -> tuple[Array, Array]:
        """One for every header, and then one for the body of each row of a packet."""
        first = _HEADER + _PARITY
        stream = np.packbits(Prbs(31, _SCRAMBLER).bits(0, 8 * (first + reed_solomon.MAX_WORD_BYTES * self.body)))
        return stream[:first], stream[first:].reshape(-1, self.body)
