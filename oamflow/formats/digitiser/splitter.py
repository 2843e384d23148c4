"""Find a digitiser's packets in a stream of bytes that may be split anywhere, and may be damaged.

A packet is accepted only if the next one starts where it ends. So a byte that is lost or added inside a packet costs
that packet, and never shifts the channels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from oamflow.core.stream import Array
from oamflow.formats.digitiser.packets import PacketLayout

_MAX_COUNTER_STEPS = 16  # The counters of neighbouring packets are expected to differ by at most this many steps.
# A new boundary is accepted when this many packets in a row are each followed by a consistent one.
_LINKS_BY_SYNC, _LINKS_BY_COUNTER = 2, 6
_SAMPLE_BYTES = 2**18
_STORE_BYTES, _MIN_FREE_BYTES = 2**22, 2**18

# What follows the bytes received so far: more bytes, a pause by the sender, or the end of the stream.
StreamState: TypeAlias = Literal["flowing", "paused", "ended"]
Chunk: TypeAlias = bytes | memoryview


@dataclass(frozen=True)
class PacketRun:
    """Consecutive packets as uint8 [packet, byte], and the estimated number lost to damage just before them."""

    packets: Array
    missing: int = 0


class PacketSplitter:
    """Splits a stream of bytes into packets. With neither a sync word nor a counter, it can only count bytes.

    `skipped` counts the bytes that were discarded, and `damaged` the times that the boundary was lost.
    """

    def __init__(self, layout: PacketLayout) -> None:
        self._layout = layout
        # Bytes in the store are never overwritten, so packets can be returned as views of it.
        self._store: Array = np.empty(0, np.uint8)
        self._stored = 0
        self._pending = self._store  # The end of the store, which has not yet been split into packets.
        self._searching = self._had_packet = False
        self._at_stream_start = True  # A stream is assumed to start with a packet, until that proves wrong.
        self._skipped_since_packet = 0
        # The first bytes that were skipped, kept to diagnose a stream with no good packet.
        self._skipped_sample = bytearray()
        self.skipped = self.damaged = 0

    def receive_buffer(self, min_bytes: int = _MIN_FREE_BYTES) -> memoryview:
        """Return the free memory, of at least `min_bytes`, in which the next bytes will be stored.

        A chunk that was received into the start of it is not copied by `feed`.
        """
        pending = len(self._pending)
        if not pending:
            # Start a new run of packets on a 16-byte boundary, so that its samples are aligned.
            self._stored += -self._stored % 16
        if len(self._store) - self._stored < min_bytes:
            self._store, self._stored = np.empty(pending + max(min_bytes, _STORE_BYTES), np.uint8), pending
            self._store[:pending] = self._pending
        return self._store.data[self._stored :]

    def feed(self, chunks: Sequence[Chunk], state: StreamState = "flowing") -> Iterator[PacketRun]:
        """Add chunks to the stream, and yield the packets that they complete. After "ended", a new stream may begin."""
        for chunk in chunks:
            if getattr(chunk, "obj", None) is not self._store:
                self.receive_buffer(len(chunk))[: len(chunk)] = chunk
            self._pending = self._store[self._stored - len(self._pending) : self._stored + len(chunk)]
            self._stored += len(chunk)
        while not self._searching or self._skip_to_boundary(state):
            count, broken = self._count_good_packets(state)
            if count:
                yield self._take(count)
            if not broken:
                break
            self._searching, self._at_stream_start = True, False
            self.damaged += self._had_packet
            self._skip(1)
        if state == "ended":
            self._skip(len(self._pending))
            self._searching, self._at_stream_start = False, True

    def sync_spacing(self) -> int | None:
        """Return the median distance in bytes between sync words in the bytes that made no packet, or None."""
        pieces = bytes(self._skipped_sample + self._pending[:_SAMPLE_BYTES].tobytes()).split(self._layout.sync)[1:-1]
        return int(np.median(list(map(len, pieces)))) + len(self._layout.sync) if pieces else None

    def _take(self, count: int) -> PacketRun:
        size = self._layout.size
        skipped = self._skipped_since_packet
        missing = max(1, round(skipped / size)) if skipped and self._had_packet else 0
        packets, self._pending = self._pending[: count * size].reshape(count, size), self._pending[count * size :]
        self._had_packet, self._at_stream_start, self._skipped_since_packet = True, False, 0
        return PacketRun(packets, missing)

    def _skip(self, count: int) -> None:
        self._skipped_sample += self._pending[: min(count, _SAMPLE_BYTES - len(self._skipped_sample))].tobytes()
        self._pending = self._pending[count:]
        self._skipped_since_packet += count
        self.skipped += count

    def _count_good_packets(self, state: StreamState) -> tuple[int, bool]:
        """Return how many packets at the front of the pending bytes are good, and whether the next one is damaged."""
        layout = self._layout
        count, rest = divmod(len(self._pending), layout.size)
        if not (count and (layout.sync or layout.counter_bytes)):
            return count, False
        marker_bytes = len(layout.sync) or layout.counter_at + layout.counter_bytes
        markers = sliding_window_view(self._pending, marker_bytes)[:: layout.size]
        if layout.sync:
            synced = layout.starts_with_sync(markers)
            good = synced[:-1] & synced[1:] if synced[0] else synced[:1]
        else:
            good = self._are_plausible_steps(differences := np.diff(layout.counters(markers)))
            # A quiet channel also changes little, so the first counters must clearly count up.
            if self._at_stream_start:
                first = differences[:_LINKS_BY_COUNTER]
                if len(first) < _LINKS_BY_COUNTER and state == "flowing":
                    return 0, False
                rises = ((first > 0) & (first < layout.modulus // 2)).all()
                good &= rises and 2 * (first == layout.counter_step).sum() >= len(first)
        if not good.all():
            return int(good.argmin()), True
        return count if state == "ended" or (state == "paused" and not rest) else len(good), False

    def _are_plausible_steps(self, differences: Array) -> Array:
        """Tell which differences between counters could be those of neighbouring packets."""
        step = self._layout.counter_step
        distances = np.minimum(differences, -differences)
        return np.asarray(
            (distances <= min(_MAX_COUNTER_STEPS * step, self._layout.modulus // 8)) & (distances % step == 0)
        )

    def _skip_to_boundary(self, state: StreamState) -> bool:
        """Skip to the next packet boundary, and return whether one was found."""
        if (start := self._next_start(state)) is None:
            return False
        # With no sync word, the bytes before the first counter cannot be checked, so that packet is skipped.
        self._skip(start + self._layout.size * (self._layout.counter_at > 0 and not self._layout.sync))
        self._searching = False
        return True

    def _next_start(self, state: StreamState) -> int | None:
        """Return the offset of the next packet in the pending bytes, or None.

        Bytes that cannot start one are skipped.
        """
        size = self._layout.size
        links, fewest = (_LINKS_BY_SYNC, 0) if self._layout.sync else (_LINKS_BY_COUNTER, 2)
        needed = (links + 1) * size
        while len(self._pending) >= needed:
            # Limit the search, or each of many faults would scan all the remaining bytes.
            window = self._pending[: needed + max(2 * size, 4096)]
            if len(starts := self._candidate_starts(window, links)):
                return int(starts[0])
            self._skip(len(window) - needed + 1)
        # When the sender has stopped, fewer packets are enough if they end exactly at its last byte.
        for fewer in reversed(range(fewest, links) if state != "flowing" else ()):
            start = len(self._pending) - (fewer + 1) * size
            if start >= 0 and len(self._candidate_starts(self._pending[start:], fewer)):
                return start
        return None

    def _candidate_starts(self, stream: Array, links: int) -> Array:
        """Return the offsets in `stream` at which a packet starts and `links` more follow it consistently."""
        layout, size = self._layout, self._layout.size
        packets = sliding_window_view(stream, size)
        starts = np.arange(len(packets) - links * size)
        for link in range(links + 1) if layout.sync else ():
            starts = starts[layout.starts_with_sync(packets[:, : len(layout.sync)][starts + link * size])]
        if layout.counter_bytes:
            counters = layout.counters(packets)
            for link in range(links):
                differences = counters[starts + (link + 1) * size] - counters[starts + link * size]
                starts = starts[
                    self._are_plausible_steps(differences) if layout.sync else differences == layout.counter_step
                ]
        return starts
