"""A digitiser's packets: a header, whole frames of interleaved samples, and a trailer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.sample_types import SAMPLE_TYPES, SampleType

MAX_PACKET_BYTES = 16 * 2**20


@dataclass(frozen=True)
class PacketLayout:
    """Sizes and positions are in bytes. `order` gives the channel of each detector, or is None for 0, 1, 2, ..."""

    channels: int
    sample: str = "int16"
    big_endian: bool = False
    order: Sequence[int] | None = None
    frames: int = 1
    sync: bytes = b""
    header: int = 0
    trailer: int = 0
    counter_bytes: int = 0
    counter_at: int = 0
    counter_step: int = 1

    def __post_init__(self) -> None:
        if self.counter_at < 0:
            vars(self)["counter_at"] += self.size
        end = self.counter_at + self.counter_bytes
        if self.size > MAX_PACKET_BYTES:
            raise ValueError(f"a packet of {self.size:,} bytes passes the limit of {MAX_PACKET_BYTES // 2**20} MiB")
        if len(self.sync) > self.header:
            raise ValueError(f"the `header` includes the sync word, so it has at least {len(self.sync)} bytes")
        in_header = len(self.sync) <= self.counter_at and end <= self.header
        if self.counter_bytes and not (in_header or self.size - self.trailer <= self.counter_at < end <= self.size):
            raise ValueError(
                f"the counter, at bytes {self.counter_at} to {end - 1}, must lie in the `header` of {self.header} "
                f"bytes, after any sync word, or in the `trailer` of {self.trailer} that ends a packet of {self.size}"
            )
        if self.counter_bytes and 8 * self.counter_step > self.modulus:
            raise ValueError(f"a counter of {8 * self.counter_bytes} bits wraps too soon for this `counter_step`")
        if self.order is not None:
            if wrong := [channel for channel in self.order if not 0 <= channel < self.channels]:
                raise ValueError(f"`order` names channel {wrong[0]}, but they run from 0 to {self.channels - 1}")
            if not self.order or len(set(self.order)) < len(self.order):
                raise ValueError("`order` should name the channel of each detector, and no channel twice")

    @cached_property
    def _sample(self) -> SampleType:
        return SAMPLE_TYPES.get(self.sample + "be" * self.big_endian, SAMPLE_TYPES[self.sample])

    @cached_property
    def size(self) -> int:
        return self.header + self.frames * self.channels * self._sample.bits // 8 + self.trailer

    @property
    def detectors(self) -> int:
        return self.channels if self.order is None else len(self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._sample.dtype.newbyteorder("=")

    @property
    def limits(self) -> tuple[int, int] | None:
        """The lowest and highest sample, if they are integers."""
        span = 2**self._sample.bits
        return {"i": (-span // 2, span // 2 - 1), "u": (0, span - 1)}.get(self.dtype.kind)

    @property
    def modulus(self) -> int:
        return 1 << 8 * self.counter_bytes

    @cached_property
    def _counter(self) -> np.dtype[Any]:
        return np.dtype(f"{'>' if self.big_endian else '<'}u{self.counter_bytes}")

    def synced(self, packets: Array) -> Array:
        """Which of some [packet, byte] begin with the sync word."""
        return np.asarray((packets[:, : len(self.sync)] == np.frombuffer(self.sync, np.uint8)).all(axis=1))

    def counters(self, packets: Array) -> Array:
        """As unsigned integers of the counter's own width, so that their differences wrap as it does."""
        field = np.ascontiguousarray(packets[:, self.counter_at : self.counter_at + self.counter_bytes])
        return field.view(self._counter)[:, 0].astype(self._counter.newbyteorder("="))

    def decode(self, packets: Array) -> Array:
        """[packet, byte] to [frame, detector].

        >>> layout = PacketLayout(2, "int24", big_endian=True, order=[1, 0], header=1)
        >>> layout.decode(np.uint8([[9, 0, 1, 0, 255, 255, 254]]))
        array([[ -2, 256]], dtype=int32)
        """
        body = np.ascontiguousarray(packets[:, self.header : self.size - self.trailer])
        samples = self._sample.decode(body, self.frames * self.channels).reshape(-1, self.channels)
        return np.asarray(samples if self.order is None else samples[:, self.order], self.dtype)

    def encode(self, frames: Array, numbers: Array) -> Array:
        """[frame, detector] to [packet, byte], for the packets with these numbers. Spare channels are zero."""
        samples = np.zeros((len(frames), self.channels), self._sample.dtype)
        samples[:, slice(None) if self.order is None else self.order] = self._fitted(frames)
        body = samples.view(np.uint8)
        if self._sample.bits == 24:
            body = samples.astype("<i4").view(np.uint8).reshape(-1, 4)[:, [2, 1, 0] if self.big_endian else [0, 1, 2]]
        packets = np.zeros((len(numbers), self.size), np.uint8)
        packets[:, : len(self.sync)] = np.frombuffer(self.sync, np.uint8)
        packets[:, self.header : self.size - self.trailer] = body.reshape(len(numbers), -1)
        if self.counter_bytes:
            counters = (numbers * self.counter_step).astype(self._counter)[:, None]
            packets[:, self.counter_at : self.counter_at + self.counter_bytes] = counters.view(np.uint8)
        return packets

    def _fitted(self, frames: Array) -> Array:
        if not self.limits:
            return frames
        frames, (low, high) = np.rint(frames) if frames.dtype.kind == "f" else frames, self.limits
        least, most = frames.min().item(), frames.max().item()
        if not low <= least <= most <= high:
            raise ValueError(
                f"a sample of {least if least < low else most} does not fit {self.sample}, which holds {low} to "
                f"{high}; choose a wider `sample`, or give the sensor fewer `bits`"
            )
        return frames
