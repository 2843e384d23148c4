"""From a device's own counter, which wraps and may restart, to frame numbers that only rise."""

from collections import deque

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.digitiser.packets import PacketLayout

_MEMORY = 256  # How many packets back a late or repeated one is recognised.
LONGEST_GAP = 2**24  # In frames. A longer leap is taken for a restart.


class PacketSequencer:
    """Puts packets in the order of their counters, and counts what went wrong.

    Up to `window` packets wait for an earlier one. A counter that leaps further is believed only if the next
    packet follows it, so that one damaged counter does not open a gap of millions.
    """

    def __init__(self, layout: PacketLayout, window: int) -> None:
        self._layout = layout
        turn = layout.modulus // layout.counter_step
        self._window, self._memory = min(window, turn // 8), min(_MEMORY, turn // 4)
        self._counter: int | None = None  # That of the packet whose number is `_next`.
        self._next = self._highest = 0
        self._first: int | None = None  # The number that is given as 0.
        self._held: dict[int, Array] = {}
        self._stray: tuple[int, Array] | None = None
        self._given: deque[tuple[int, Array]] = deque()
        self._ready: list[tuple[int, Array]] = []
        self.repeated = self.reordered = self.damaged = self.restarts = 0

    def feed(self, packets: Array) -> None:
        counters, step = self._layout.counters(packets), self._layout.counter_step
        if self._counter is None:  # Earlier ones may yet come.
            self._next = -self._window
            self._counter = int(counters[0]) - self._window * step
        breaks = [*(np.flatnonzero(np.diff(counters) != step) + 1).tolist(), len(packets)]
        for start, stop in zip([0, *breaks], breaks, strict=False):
            while start < stop and (self._held or self._stray or self._ahead(int(counters[start])) != 0):
                self._place(int(counters[start]), packets[start])
                start += 1
            if start < stop:
                self._give(packets[start:stop])

    def give_up(self, *, ended: bool = False) -> None:
        """Wait no longer for the packets that are missing."""
        while self._held:
            self._skip_gap()
        if ended:
            self._drop_stray()

    def take(self) -> list[tuple[int, Array]]:
        """Runs of packets that are now in order, each with the number of its first."""
        ready, self._ready = self._ready, []
        return ready

    def _ahead(self, counter: int, base: int | None = None) -> int | None:
        """The steps from the expected counter, by the shorter way round. None if they are not whole."""
        modulus = self._layout.modulus
        difference = counter - ((self._counter or 0) if base is None else base)
        steps, rest = divmod((difference + modulus // 2) % modulus - modulus // 2, self._layout.counter_step)
        return None if rest else steps

    def _place(self, counter: int, packet: Array) -> None:
        ahead = self._ahead(counter)
        if ahead is not None and 0 <= ahead <= max(self._highest - self._next, 0) + max(self._window, 1):
            self._drop_stray()
            self._hold(self._next + ahead, packet)
        elif ahead is not None and -self._memory <= ahead < 0 and self._is_old(self._next + ahead, packet):
            pass
        elif self._stray and np.array_equal(self._stray[1], packet):
            self.repeated += 1
        elif self._stray and 0 < abs(self._ahead(counter, self._stray[0]) or 0) <= _MEMORY:
            self._leap(*sorted([self._stray, (counter, packet)], key=lambda each: self._ahead(each[0], counter) or 0))
        else:
            self._drop_stray()
            self._stray = counter, packet

    def _hold(self, number: int, packet: Array) -> None:
        if number in self._held and np.array_equal(self._held[number], packet):
            self.repeated += 1
        elif number in self._held:  # The one that came early had a damaged counter.
            self.damaged += 1
        elif number < self._highest:
            self.reordered += 1
        self._held[number], self._highest = packet, max(self._highest, number)
        self._release()
        while len(self._held) > self._window:
            self._skip_gap()

    def _is_old(self, number: int, packet: Array) -> bool:
        """Count a packet that is too late or a repeat. One with other samples under an old number is neither."""
        for first, packets in self._given:
            if first <= number < first + len(packets):
                same = np.array_equal(packets[number - first], packet)
                self.repeated += same
                return same
        # A restarted counter may be below where this one began, or passing through one of its gaps.
        before = number < (self._first or 0) - self._window
        if before or (self._stray and self._ahead(self._stray[0]) == number - self._next - 1):
            return False
        self.reordered += 1
        return True

    def _leap(self, first: tuple[int, Array], second: tuple[int, Array]) -> None:
        """Follow two packets that agree with each other, and not with those before."""
        self.reordered += first is not self._stray
        self._stray = None
        self.give_up()
        ahead = self._ahead(first[0])
        if ahead is not None and 0 <= ahead * self._layout.frames <= LONGEST_GAP:
            self._next += ahead
        else:
            self.restarts += 1
            self._given.clear()
        self._counter = first[0]
        self._give(first[1][None])
        self._hold(self._next + (self._ahead(second[0]) or 0), second[1])

    def _drop_stray(self) -> None:
        self.damaged += self._stray is not None
        self._stray = None

    def _skip_gap(self) -> None:
        self._advance(min(self._held) - self._next)
        self._release()

    def _release(self) -> None:
        while self._next in self._held:
            self._give(self._held.pop(self._next)[None])

    def _give(self, packets: Array) -> None:
        self._first = self._next if self._first is None else self._first
        self._ready.append((self._next - self._first, packets))
        self._given.append((self._next, packets))
        self._advance(len(packets))
        while self._given[0][0] + len(self._given[0][1]) < self._next - self._memory:
            self._given.popleft()

    def _advance(self, count: int) -> None:
        self._next += count
        self._counter = ((self._counter or 0) + count * self._layout.counter_step) % self._layout.modulus


class CameraFrameNumbers:
    """Numbers a camera's frames from 0 by its own ids, so that a frame it dropped leaves a gap.

    GigE Vision's short ids go from 65535 to 1. An id that is missing or does not rise counts as one step.

    >>> ids = CameraFrameNumbers()
    >>> [ids.number(each) for each in (65533, 65535, 1, 4, None, 6)]
    [0, 2, 3, 6, 7, 8]
    """

    _LAST_SHORT = 2**16 - 1

    def __init__(self) -> None:
        self._id: int | None = None
        self._number = -1

    def number(self, frame_id: int | None) -> int:
        step = 1
        if frame_id is not None and self._id is not None:
            step = frame_id - self._id
            if 0 < frame_id < self._id - self._LAST_SHORT // 2 and self._id <= self._LAST_SHORT:
                step += self._LAST_SHORT
        self._id = self._id + 1 if frame_id is None and self._id is not None else frame_id
        self._number += step if 0 < step <= LONGEST_GAP else 1
        return self._number
