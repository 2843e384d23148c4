"""From a digitiser's bytes to numbered frames, with an account of all that was not used."""

from collections.abc import Sequence

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.digitiser.counters import PacketSequencer
from oamflow.formats.digitiser.packets import PacketLayout
from oamflow.formats.digitiser.splitter import Chunk, PacketRun, PacketSplitter, StreamState


class PacketDecoder:
    """Takes a stream cut anywhere, or with `datagrams`, pieces that each hold whole packets."""

    def __init__(self, layout: PacketLayout, window: int, datagrams: bool) -> None:
        self._layout, self._datagrams = layout, datagrams
        self._splitter, self._sequencer = PacketSplitter(layout), PacketSequencer(layout, window)
        self._next = 0  # Without a counter, the next packet's number.
        self.frames = self._missing = self._bad_datagrams = self._skipped = self._received = 0
        self._odd_length: int | None = None
        self._counters: list[int] = []  # The first few.

    def receive_buffer(self) -> memoryview:
        """Where a stream's next bytes may be received, so that they need no copy."""
        return self._splitter.receive_buffer()

    def feed(self, chunks: Sequence[Chunk], flow: StreamState = "flowing") -> tuple[Array, Array]:
        """The frames that are now ready, and their numbers."""
        layout, ready = self._layout, []
        self._received += sum(map(len, chunks))
        for run in self._whole(chunks) if self._datagrams else self._splitter.feed(chunks, flow):
            if layout.counter_bytes:
                self._counters += layout.counters(run.packets[: 4 - len(self._counters)]).tolist()
                self._sequencer.feed(run.packets)
            else:
                ready.append((self._next + run.missing, run.packets))
                self._next += run.missing + len(run.packets)
        if flow != "flowing":
            self._sequencer.give_up(ended=flow == "ended")
        ready += self._sequencer.take()
        if not ready:
            return np.empty((0, layout.detectors), layout.dtype), np.empty(0, np.int64)
        seq = [np.arange(first * layout.frames, (first + len(packets)) * layout.frames) for first, packets in ready]
        self.frames += sum(map(len, seq))
        if len(ready) == 1:
            return layout.decode(ready[0][1]), seq[0]
        return layout.decode(np.concatenate([packets for _, packets in ready])), np.concatenate(seq)

    def counts(self) -> dict[str, int]:
        sequencer = self._sequencer
        return {
            "repeated": sequencer.repeated,
            "reordered": sequencer.reordered,
            "damaged": self._splitter.damaged + sequencer.damaged + self._bad_datagrams,
            "restarts": sequencer.restarts,
            "skipped_bytes": self._splitter.skipped + self._skipped,
        }

    def explain_mismatch(self) -> str:
        """If most of the bytes that came have made no frame, the likeliest reason."""
        layout, size = self._layout, self._layout.size
        if 2 * (self.frames // layout.frames + self._sequencer.repeated) * size >= self._received:
            return ""
        advice = "check `channels`, `sample`, `frames_per_packet`, `header` and `trailer`"
        if self._odd_length:
            return f"a datagram has {self._odd_length:,} bytes, which is not whole packets of {size:,}; {advice}"
        spacing = self._splitter.spacing() if layout.sync else None
        if spacing and spacing != size:
            return f"the sync word comes every {spacing:,} bytes, but these settings make packets of {size:,}; {advice}"
        if self._received >= size and layout.sync and not (spacing or self._counters):
            return f"the sync word {layout.sync.hex(' ')} starts no packet in {self._received:,} bytes"
        if self._received >= 2 * size and layout.counter_bytes:
            seen = f" (it reads {', '.join(map(str, self._counters))})" if len(self._counters) > 1 else ""
            return (
                f"the counter does not rise by {layout.counter_step} from packet to packet{seen}; "
                "check `counter`, `counter_at`, `counter_step`, `byte_order` and `channels`"
            )
        return f"{self._received:,} bytes came, and a packet has {size:,}; {advice}"

    def _whole(self, datagrams: Sequence[Chunk]) -> list[PacketRun]:
        layout = self._layout
        groups: list[tuple[int, list[bytes]]] = []  # Datagrams in a row, after so many missing packets.
        for datagram in map(bytes, filter(None, datagrams)):
            ragged = len(datagram) % layout.size
            if ragged or not all(datagram.startswith(layout.sync, i) for i in range(0, len(datagram), layout.size)):
                self._odd_length = len(datagram) if ragged else self._odd_length
                self._bad_datagrams += 1
                self._skipped += len(datagram)
                self._missing += max(1, round(len(datagram) / layout.size))
                continue
            if self._missing or not groups:
                groups.append((self._missing if self._next or groups else 0, []))
            groups[-1][1].append(datagram)
            self._missing = 0
        return [
            PacketRun(np.frombuffer(b"".join(group), np.uint8).reshape(-1, layout.size), gap) for gap, group in groups
        ]
