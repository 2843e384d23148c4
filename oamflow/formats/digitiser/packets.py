"""The layout of a digitiser's packets: a header, whole frames of interleaved samples, and a trailer."""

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
    """The layout of a packet that holds `frames` frames, each of `channels` samples.

    `header`, `trailer` and `counter_at` are in bytes, and a negative `counter_at` counts from the packet's end.
    `counter_bytes` is 0 if there is no counter. `order` gives the channel of each detector, and None means 0, 1, 2 and
    so on. An inconsistent layout raises ValueError.
    """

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
    def _sample_type(self) -> SampleType:
        return SAMPLE_TYPES.get(self.sample + "be" * self.big_endian, SAMPLE_TYPES[self.sample])

    @cached_property
    def size(self) -> int:
        """The length of a packet in bytes."""
        return self.header + self.frames * self.channels * self._sample_type.bits // 8 + self.trailer

    @property
    def detectors(self) -> int:
        """The number of samples in a decoded frame, which is less than `channels` if `order` leaves some out."""
        return self.channels if self.order is None else len(self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the decoded samples, in this machine's byte order."""
        return self._sample_type.dtype.newbyteorder("=")

    @property
    def limits(self) -> tuple[int, int] | None:
        """The lowest and the highest possible sample, or None for floating-point samples."""
        span = 2**self._sample_type.bits
        return {"i": (-span // 2, span // 2 - 1), "u": (0, span - 1)}.get(self.dtype.kind)

    @property
    def modulus(self) -> int:
        """The value at which the counter wraps to 0."""
        return 1 << 8 * self.counter_bytes

    @cached_property
    def _counter_dtype(self) -> np.dtype[Any]:
        return np.dtype(f"{'>' if self.big_endian else '<'}u{self.counter_bytes}")

    def starts_with_sync(self, packets: Array) -> Array:
        """Tell which rows of uint8 [packet, byte] begin with the sync word, as bool [packet]."""
        return np.asarray((packets[:, : len(self.sync)] == np.frombuffer(self.sync, np.uint8)).all(axis=1))

    def counters(self, packets: Array) -> Array:
        """Read the counter of each row of uint8 [packet, byte].

        The result is unsigned and has the counter's own width, so that differences wrap as the counter does.
        """
        field = np.ascontiguousarray(packets[:, self.counter_at : self.counter_at + self.counter_bytes])
        return field.view(self._counter_dtype)[:, 0].astype(self._counter_dtype.newbyteorder("="))

    def decode(self, packets: Array) -> Array:
        """Decode uint8 [packet, byte] into [frame, detector].

        >>> layout = PacketLayout(2, "int24", big_endian=True, order=[1, 0], header=1)
        >>> layout.decode(np.uint8([[9, 0, 1, 0, 255, 255, 254]]))
        array([[ -2, 256]], dtype=int32)
        """
        body = np.ascontiguousarray(packets[:, self.header : self.size - self.trailer])
        samples = self._sample_type.decode(body, self.frames * self.channels).reshape(-1, self.channels)
        return np.asarray(samples if self.order is None else samples[:, self.order], self.dtype)

    def encode(self, frames: Array, numbers: Array) -> Array:
        """Encode [frame, detector] into uint8 [packet, byte], given each packet's number. Unused channels are zero.

        Raise ValueError if a sample does not fit the sample type.
        """
        samples = np.zeros((len(frames), self.channels), self._sample_type.dtype)
        samples[:, slice(None) if self.order is None else self.order] = self._round_and_check_range(frames)
        body = samples.view(np.uint8)
        if self._sample_type.bits == 24:
            body = samples.astype("<i4").view(np.uint8).reshape(-1, 4)[:, [2, 1, 0] if self.big_endian else [0, 1, 2]]
        packets = np.zeros((len(numbers), self.size), np.uint8)
        packets[:, : len(self.sync)] = np.frombuffer(self.sync, np.uint8)
        packets[:, self.header : self.size - self.trailer] = body.reshape(len(numbers), -1)
        if self.counter_bytes:
            counters = (numbers * self.counter_step).astype(self._counter_dtype)[:, None]
            packets[:, self.counter_at : self.counter_at + self.counter_bytes] = counters.view(np.uint8)
        return packets

    def _round_and_check_range(self, frames: Array) -> Array:
        if not self.limits:
            return frames
        frames, (low, high) = np.rint(frames) if frames.dtype.kind == "f" else frames, self.limits
        smallest, largest = frames.min().item(), frames.max().item()
        if not low <= smallest <= largest <= high:
            raise ValueError(
                f"a sample of {smallest if smallest < low else largest} does not fit {self.sample}, which holds "
                f"{low} to {high}; choose a wider `sample`, or give the sensor fewer `bits`"
            )
        return frames
