"""Find a digitiser's packets in a stream of bytes that may be cut anywhere, and damaged.

A packet is believed only if the next one starts where it ends. So a byte lost or added inside a packet costs that
packet, and is never read as shifted channels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from oamflow.core.stream import Array
from oamflow.formats.digitiser.packets import PacketLayout

_NEAR = 16  # Counters of neighbouring packets that differ by more steps than this are no sign of a boundary.
# How many packets in a row must each lead to the next before a new boundary is believed.
_LINKS_BY_SYNC, _LINKS_BY_COUNTER = 2, 6
_SAMPLE_BYTES = 2**18
_STORE_BYTES, _LEAST_ROOM = 2**22, 2**18

# After the bytes so far: more are coming, the sender has paused, or there are no more.
StreamState: TypeAlias = Literal["flowing", "paused", "ended"]
Chunk: TypeAlias = bytes | memoryview


@dataclass(frozen=True)
class PacketRun:
    """Packets that followed one another, as [packet, byte], and how many were lost to damage just before them."""

    packets: Array
    missing: int = 0


class PacketSplitter:
    """Cuts a stream into packets. With neither a sync word nor a counter it can only count bytes."""

    def __init__(self, layout: PacketLayout) -> None:
        self._layout = layout
        # Bytes are added to the store and never written over, so packets are given as views of it.
        self._store: Array = np.empty(0, np.uint8)
        self._stored = 0
        self._bytes = self._store  # The last of those that were stored, which are not yet packets.
        self._hunting = self._begun = False
        self._fresh = True  # A stream is taken to start with a packet, which it need not.
        self._passed = 0  # Bytes since the last good packet.
        self._sample = bytearray()  # The first of them, to explain a stream that has no good packet.
        self.skipped = self.damaged = 0

    def receive_buffer(self, least: int = _LEAST_ROOM) -> memoryview:
        """Where the next bytes will go. A chunk that was received into the start of this is fed without a copy."""
        held = len(self._bytes)
        if not held:
            self._stored += -self._stored % 16  # So that samples are aligned.
        if len(self._store) - self._stored < least:
            self._store, self._stored = np.empty(held + max(least, _STORE_BYTES), np.uint8), held
            self._store[:held] = self._bytes
        return self._store.data[self._stored :]

    def feed(self, chunks: Sequence[Chunk], flow: StreamState = "flowing") -> Iterator[PacketRun]:
        """The packets that these chunks complete. After "ended", a new stream may begin."""
        for chunk in chunks:
            if getattr(chunk, "obj", None) is not self._store:
                self.receive_buffer(len(chunk))[: len(chunk)] = chunk
            self._bytes = self._store[self._stored - len(self._bytes) : self._stored + len(chunk)]
            self._stored += len(chunk)
        while not self._hunting or self._hunt(flow):
            count, broken = self._whole(flow)
            if count:
                yield self._take(count)
            if not broken:
                break
            self._hunting, self._fresh = True, False
            self.damaged += self._begun
            self._skip(1)
        if flow == "ended":
            self._skip(len(self._bytes))
            self._hunting, self._fresh = False, True

    def spacing(self) -> int | None:
        """The usual distance between sync words in the bytes that were skipped."""
        pieces = bytes(self._sample + self._bytes[:_SAMPLE_BYTES].tobytes()).split(self._layout.sync)[1:-1]
        return int(np.median(list(map(len, pieces)))) + len(self._layout.sync) if pieces else None

    def _take(self, count: int) -> PacketRun:
        size = self._layout.size
        missing = max(1, round(self._passed / size)) if self._passed and self._begun else 0
        packets, self._bytes = self._bytes[: count * size].reshape(count, size), self._bytes[count * size :]
        self._begun, self._fresh, self._passed = True, False, 0
        return PacketRun(packets, missing)

    def _skip(self, count: int) -> None:
        self._sample += self._bytes[: min(count, _SAMPLE_BYTES - len(self._sample))].tobytes()
        self._bytes = self._bytes[count:]
        self._passed += count
        self.skipped += count

    def _whole(self, flow: StreamState) -> tuple[int, bool]:
        """How many packets at the front are sound, and whether the one after them is not."""
        layout = self._layout
        count, rest = divmod(len(self._bytes), layout.size)
        if not (count and (layout.sync or layout.counter_bytes)):
            return count, False
        mark = len(layout.sync) or layout.counter_at + layout.counter_bytes
        marks = sliding_window_view(self._bytes, mark)[:: layout.size]
        if layout.sync:
            synced = layout.synced(marks)
            sound = synced[:-1] & synced[1:] if synced[0] else synced[:1]
        else:
            sound = self._near(differences := np.diff(layout.counters(marks)))
            if self._fresh:  # A quiet channel, too, changes by little.
                first = differences[:_LINKS_BY_COUNTER]
                if len(first) < _LINKS_BY_COUNTER and flow == "flowing":
                    return 0, False
                rises = ((first > 0) & (first < layout.modulus // 2)).all()
                sound &= rises and 2 * (first == layout.counter_step).sum() >= len(first)
        if not sound.all():
            return int(sound.argmin()), True
        return count if flow == "ended" or (flow == "paused" and not rest) else len(sound), False

    def _near(self, differences: Array) -> Array:
        step = self._layout.counter_step
        distances = np.minimum(differences, -differences)
        return np.asarray((distances <= min(_NEAR * step, self._layout.modulus // 8)) & (distances % step == 0))

    def _hunt(self, flow: StreamState) -> bool:
        """Skip to the next boundary. Say whether one was found."""
        if (start := self._next_start(flow)) is None:
            return False
        # With no sync word, nothing vouches for the bytes before the first counter.
        self._skip(start + self._layout.size * (self._layout.counter_at > 0 and not self._layout.sync))
        self._hunting = False
        return True

    def _next_start(self, flow: StreamState) -> int | None:
        size = self._layout.size
        links, fewest = (_LINKS_BY_SYNC, 0) if self._layout.sync else (_LINKS_BY_COUNTER, 2)
        needed = (links + 1) * size
        while len(self._bytes) >= needed:
            window = self._bytes[: needed + max(2 * size, 4096)]  # Or each of many faults would search all the rest.
            if len(starts := self._starts(window, links)):
                return int(starts[0])
            self._skip(len(window) - needed + 1)
        # Fewer links will do if they end exactly where the sender stopped.
        for fewer in reversed(range(fewest, links) if flow != "flowing" else ()):
            if (start := len(self._bytes) - (fewer + 1) * size) >= 0 and len(self._starts(self._bytes[start:], fewer)):
                return start
        return None

    def _starts(self, stream: Array, links: int) -> Array:
        """Where a packet begins that leads on `links` times."""
        layout, size = self._layout, self._layout.size
        packets = sliding_window_view(stream, size)
        starts = np.arange(len(packets) - links * size)
        for link in range(links + 1) if layout.sync else ():
            starts = starts[layout.synced(packets[:, : len(layout.sync)][starts + link * size])]
        if layout.counter_bytes:
            counters = layout.counters(packets)
            for link in range(links):
                differences = counters[starts + (link + 1) * size] - counters[starts + link * size]
                starts = starts[self._near(differences) if layout.sync else differences == layout.counter_step]
        return starts
