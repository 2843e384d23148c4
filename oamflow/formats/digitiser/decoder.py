"""Decode a digitiser's bytes into numbered frames, and count everything that could not be used."""

from collections.abc import Sequence

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.digitiser.counters import PacketSequencer
from oamflow.formats.digitiser.packets import PacketLayout
from oamflow.formats.digitiser.splitter import Chunk, PacketRun, PacketSplitter, StreamState


class PacketDecoder:
    """Decodes a stream of bytes that may be split anywhere or, with `datagrams`, chunks of whole packets.

    Up to `window` packets wait for an earlier one. `frames` counts the frames decoded so far.
    """

    def __init__(self, layout: PacketLayout, window: int, datagrams: bool) -> None:
        self._layout, self._datagrams = layout, datagrams
        self._splitter, self._sequencer = PacketSplitter(layout), PacketSequencer(layout, window)
        self._next = 0  # Without a counter, the next packet's number.
        self.frames = self._missing = self._bad_datagrams = self._skipped = self._received = 0
        self._bad_length: int | None = None
        self._first_counters: list[int] = []  # Kept for the error message.

    def receive_buffer(self) -> memoryview:
        """Return memory into which the stream's next bytes can be received, so that `feed` need not copy them."""
        return self._splitter.receive_buffer()

    def feed(self, chunks: Sequence[Chunk], state: StreamState = "flowing") -> tuple[Array, Array]:
        """Add received chunks, and return the frames that are now ready as [frame, detector], with their numbers."""
        layout, ready = self._layout, []
        self._received += sum(map(len, chunks))
        for run in self._split_datagrams(chunks) if self._datagrams else self._splitter.feed(chunks, state):
            if layout.counter_bytes:
                self._first_counters += layout.counters(run.packets[: 4 - len(self._first_counters)]).tolist()
                self._sequencer.feed(run.packets)
            else:
                ready.append((self._next + run.missing, run.packets))
                self._next += run.missing + len(run.packets)
        if state != "flowing":
            self._sequencer.stop_waiting(ended=state == "ended")
        ready += self._sequencer.take_ready()
        if not ready:
            return np.empty((0, layout.detectors), layout.dtype), np.empty(0, np.int64)
        seq = [np.arange(first * layout.frames, (first + len(packets)) * layout.frames) for first, packets in ready]
        self.frames += sum(map(len, seq))
        if len(ready) == 1:
            return layout.decode(ready[0][1]), seq[0]
        return layout.decode(np.concatenate([packets for _, packets in ready])), np.concatenate(seq)

    def counts(self) -> dict[str, int]:
        """Return the numbers of repeated, reordered and damaged packets, counter restarts, and skipped bytes."""
        sequencer = self._sequencer
        return {
            "repeated": sequencer.repeated,
            "reordered": sequencer.reordered,
            "damaged": self._splitter.damaged + sequencer.damaged + self._bad_datagrams,
            "restarts": sequencer.restarts,
            "skipped_bytes": self._splitter.skipped + self._skipped,
        }

    def explain_mismatch(self) -> str:
        """Return the likeliest reason why most of the received bytes made no frame, or "" if most did make frames."""
        layout, size = self._layout, self._layout.size
        if 2 * (self.frames // layout.frames + self._sequencer.repeated) * size >= self._received:
            return ""
        advice = "check `channels`, `sample`, `frames_per_packet`, `header` and `trailer`"
        if self._bad_length:
            return f"a datagram has {self._bad_length:,} bytes, which is not whole packets of {size:,}; {advice}"
        spacing = self._splitter.sync_spacing() if layout.sync else None
        if spacing and spacing != size:
            return f"the sync word comes every {spacing:,} bytes, but these settings make packets of {size:,}; {advice}"
        if self._received >= size and layout.sync and not (spacing or self._first_counters):
            return f"the sync word {layout.sync.hex(' ')} starts no packet in {self._received:,} bytes"
        if self._received >= 2 * size and layout.counter_bytes:
            seen = f" (it reads {', '.join(map(str, self._first_counters))})" if len(self._first_counters) > 1 else ""
            return (
                f"the counter does not rise by {layout.counter_step} from packet to packet{seen}; "
                "check `counter`, `counter_at`, `counter_step`, `byte_order` and `channels`"
            )
        return f"{self._received:,} bytes came, and a packet has {size:,}; {advice}"

    def _split_datagrams(self, datagrams: Sequence[Chunk]) -> list[PacketRun]:
        """Split datagrams into packets, discarding any datagram that has a wrong length or a wrong sync word."""
        layout = self._layout
        # Each group has the number of packets missing before it, and its consecutive good datagrams.
        groups: list[tuple[int, list[bytes]]] = []
        for datagram in map(bytes, filter(None, datagrams)):
            leftover = len(datagram) % layout.size
            if leftover or not all(datagram.startswith(layout.sync, i) for i in range(0, len(datagram), layout.size)):
                self._bad_length = len(datagram) if leftover else self._bad_length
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
