"""Turn a device's own counter, which wraps and may restart, into frame numbers that only rise."""

from collections import deque

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.digitiser.packets import PacketLayout

_HISTORY_PACKETS = 256  # A late or repeated packet is recognised up to this many packets back.
MAX_GAP_FRAMES = 2**24  # A longer jump is taken for a restart of the counter.


class PacketSequencer:
    """Puts packets in the order of their counters, and counts those that were repeated, reordered or damaged.

    Up to `window` packets wait for an earlier one. A larger jump in the counter is accepted only if the next packet
    continues from it, so that one damaged counter does not open a gap of millions.
    """

    def __init__(self, layout: PacketLayout, window: int) -> None:
        self._layout = layout
        packets_per_wrap = layout.modulus // layout.counter_step
        self._window = min(window, packets_per_wrap // 8)
        self._history_length = min(_HISTORY_PACKETS, packets_per_wrap // 4)
        self._counter: int | None = None  # The counter that is expected of packet number `_next`.
        self._next = self._highest = 0
        self._first: int | None = None  # The internal number of the first packet, which is reported as 0.
        self._waiting: dict[int, Array] = {}
        self._outlier: tuple[int, Array] | None = None  # A (counter, packet) whose jump is not yet confirmed.
        self._history: deque[tuple[int, Array]] = deque()
        self._ready: list[tuple[int, Array]] = []
        self.repeated = self.reordered = self.damaged = self.restarts = 0

    def feed(self, packets: Array) -> None:
        """Add uint8 [packet, byte] in the order of their arrival. `take_ready` returns those that are then in order."""
        counters, step = self._layout.counters(packets), self._layout.counter_step
        if self._counter is None:  # Leave room for earlier packets that may still arrive.
            self._next = -self._window
            self._counter = int(counters[0]) - self._window * step
        breaks = [*(np.flatnonzero(np.diff(counters) != step) + 1).tolist(), len(packets)]
        for start, stop in zip([0, *breaks], breaks, strict=False):
            while start < stop and (self._waiting or self._outlier or self._steps_ahead(int(counters[start])) != 0):
                self._add_packet(int(counters[start]), packets[start])
                start += 1
            if start < stop:
                self._emit(packets[start:stop])

    def stop_waiting(self, *, ended: bool = False) -> None:
        """Treat the missing packets as lost, and make the packets that were waiting for them ready."""
        while self._waiting:
            self._skip_gap()
        if ended:
            self._drop_outlier()

    def take_ready(self) -> list[tuple[int, Array]]:
        """Remove and return the packets that are in order, as runs of (first packet's number, [packet, byte])."""
        ready, self._ready = self._ready, []
        return ready

    def _steps_ahead(self, counter: int, base: int | None = None) -> int | None:
        """Return how many steps a counter is ahead of `base`, which by default is the expected counter.

        The result is negative if the counter is behind, allowing for wrapping, and None if the steps are not whole.
        """
        modulus = self._layout.modulus
        difference = counter - ((self._counter or 0) if base is None else base)
        steps, rest = divmod((difference + modulus // 2) % modulus - modulus // 2, self._layout.counter_step)
        return None if rest else steps

    def _add_packet(self, counter: int, packet: Array) -> None:
        """Handle one packet that may be early, late, repeated, or the start of a jump in the counter."""
        ahead = self._steps_ahead(counter)
        if ahead is not None and 0 <= ahead <= max(self._highest - self._next, 0) + max(self._window, 1):
            self._drop_outlier()
            self._hold(self._next + ahead, packet)
        elif (
            ahead is not None and -self._history_length <= ahead < 0 and self._count_if_old(self._next + ahead, packet)
        ):
            pass
        elif self._outlier and np.array_equal(self._outlier[1], packet):
            self.repeated += 1
        elif self._outlier and 0 < abs(self._steps_ahead(counter, self._outlier[0]) or 0) <= _HISTORY_PACKETS:
            self._accept_jump(
                *sorted([self._outlier, (counter, packet)], key=lambda entry: self._steps_ahead(entry[0], counter) or 0)
            )
        else:
            self._drop_outlier()
            self._outlier = counter, packet

    def _hold(self, number: int, packet: Array) -> None:
        """Make a packet wait for its turn. If too many are waiting, give up on the earliest gap."""
        if number in self._waiting and np.array_equal(self._waiting[number], packet):
            self.repeated += 1
        elif number in self._waiting:  # The packet that was waiting under this number had a damaged counter.
            self.damaged += 1
        elif number < self._highest:
            self.reordered += 1
        self._waiting[number], self._highest = packet, max(self._highest, number)
        self._emit_waiting()
        while len(self._waiting) > self._window:
            self._skip_gap()

    def _count_if_old(self, number: int, packet: Array) -> bool:
        """Tell whether a packet is a repeat or came too late, and count it if so.

        A packet with an old number but different contents is neither.
        """
        for first, packets in self._history:
            if first <= number < first + len(packets):
                same = np.array_equal(packets[number - first], packet)
                self.repeated += same
                return same
        # A restarted counter may be below where this one began, or passing through one of its gaps.
        before = number < (self._first or 0) - self._window
        if before or (self._outlier and self._steps_ahead(self._outlier[0]) == number - self._next - 1):
            return False
        self.reordered += 1
        return True

    def _accept_jump(self, first: tuple[int, Array], second: tuple[int, Array]) -> None:
        """Continue from two (counter, packet) pairs that agree with each other, but not with earlier packets."""
        self.reordered += first is not self._outlier
        self._outlier = None
        self.stop_waiting()
        ahead = self._steps_ahead(first[0])
        if ahead is not None and 0 <= ahead * self._layout.frames <= MAX_GAP_FRAMES:
            self._next += ahead
        else:
            self.restarts += 1
            self._history.clear()
        self._counter = first[0]
        self._emit(first[1][None])
        self._hold(self._next + (self._steps_ahead(second[0]) or 0), second[1])

    def _drop_outlier(self) -> None:
        self.damaged += self._outlier is not None
        self._outlier = None

    def _skip_gap(self) -> None:
        self._advance(min(self._waiting) - self._next)
        self._emit_waiting()

    def _emit_waiting(self) -> None:
        while self._next in self._waiting:
            self._emit(self._waiting.pop(self._next)[None])

    def _emit(self, packets: Array) -> None:
        self._first = self._next if self._first is None else self._first
        self._ready.append((self._next - self._first, packets))
        self._history.append((self._next, packets))
        self._advance(len(packets))
        while self._history[0][0] + len(self._history[0][1]) < self._next - self._history_length:
            self._history.popleft()

    def _advance(self, count: int) -> None:
        self._next += count
        self._counter = ((self._counter or 0) + count * self._layout.counter_step) % self._layout.modulus


class CameraFrameNumbers:
    """Numbers a camera's frames from 0 by its own frame ids, so that a dropped frame leaves a gap.

    GigE Vision's 16-bit ids wrap from 65535 to 1. An id that is missing, or does not rise, counts as one step.

    >>> ids = CameraFrameNumbers()
    >>> [ids.number(each) for each in (65533, 65535, 1, 4, None, 6)]
    [0, 2, 3, 6, 7, 8]
    """

    _MAX_16_BIT_ID = 2**16 - 1

    def __init__(self) -> None:
        self._id: int | None = None
        self._number = -1

    def number(self, frame_id: int | None) -> int:
        """Return the number of the next frame, given its id, or None if the camera gave no id."""
        step = 1
        if frame_id is not None and self._id is not None:
            step = frame_id - self._id
            if 0 < frame_id < self._id - self._MAX_16_BIT_ID // 2 and self._id <= self._MAX_16_BIT_ID:
                step += self._MAX_16_BIT_ID
        self._id = self._id + 1 if frame_id is None and self._id is not None else frame_id
        self._number += step if 0 < step <= MAX_GAP_FRAMES else 1
        return self._number
