"""Find a PRBS in received bits and follow it, as a bit-error-rate tester does."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array, Batch, runs
from oamflow.core.windows import Windows
from oamflow.dsp.coding.prbs import TAPS, Prbs

_SPAN_BITS = 4096
_LOST_ABOVE = 0.3  # The error ratio, over one span, at which the lock counts as lost.
_CLEAN_BITS = 24  # Bits in a row that must obey a sequence's recurrence before a lock is tried there.
_MAX_CANDIDATES = 8


@dataclass(frozen=True)
class PrbsLock:
    """A PRBS and its polarity, aligned so that frame n starts at bit n × the width of a frame."""

    prbs: Prbs
    inverted: bool

    def errors(self, bits: Array, seq: Array) -> Array:
        """A mask of the wrong bits in [frame, bit], whose frame numbers are `seq`."""
        width = bits.shape[1]
        expected = [self.prbs.bits(int(seq[run][0]) * width, len(seq[run]) * width) for run in runs(seq)]
        wrong: Array = np.concatenate(expected).reshape(bits.shape) ^ self.inverted != bits
        return wrong


class PrbsTester:
    """Locks on to a PRBS of one of `orders` in frames of `width` bits, and finds the wrong bits.

    It compares a span of some thousands of bits at a time with its own free-running generator, so each error counts
    once. `lock` is the latest lock, and `losses` counts the times that one was lost.
    """

    def __init__(self, orders: Sequence[int], width: int) -> None:
        self.lock: PrbsLock | None = None
        self.losses = 0
        self._orders = orders
        self._span = math.ceil(_SPAN_BITS / width)
        self._windows = Windows(self._span, lookahead=self._span)  # The last span takes the rest, and is never short.
        self._locked = False
        self._unconfirmed: Array | None = None

    def feed(self, batch: Batch) -> Iterator[Array]:
        """Add a batch, and yield a [frame, bit] mask of errors for each span that is now known to have been in lock."""
        if frames := self._windows.feed(batch.with_data(batch.data.astype(np.uint8))):
            for start in range(0, len(frames), self._span):
                yield from self._compare_span(
                    frames.data[start : start + self._span], frames.seq[start : start + self._span]
                )

    def finish(self) -> Iterator[Array]:
        """Yield the masks of errors of the spans that remain when the stream ends."""
        if frames := self._windows.flush():
            yield from self._compare_span(frames.data, frames.seq)
        if self._unconfirmed is not None:
            yield self._unconfirmed
            self._unconfirmed = None

    def _compare_span(self, bits: Array, seq: Array) -> Iterator[Array]:
        if self.lock and self._locked:
            errors = self.lock.errors(bits, seq)
            if errors.mean() < _LOST_ABOVE:
                if self._unconfirmed is not None:
                    yield self._unconfirmed
                self._unconfirmed = errors
                return
            # The slip was in this span or the last, so neither is counted.
            self._locked, self._unconfirmed = False, None
            self.losses += 1
            return
        tried = [(lock, lock.errors(bits, seq)) for lock in _candidates(bits, seq, self._orders, self.lock)]
        lock, errors = min(tried, key=lambda pair: pair[1].mean(), default=(None, np.ones(1)))
        if errors.mean() < _LOST_ABOVE:
            self.lock, self._locked, self._unconfirmed = lock, True, errors


def _candidates(bits: Array, seq: Array, orders: Sequence[int], earlier: PrbsLock | None) -> list[PrbsLock]:
    """The locks to try: the earlier one, and one from each of the longest stretches that obey a recurrence."""
    found: list[tuple[int, PrbsLock]] = []
    for run in runs(seq):
        flat, position = bits[run].ravel(), int(seq[run][0]) * bits.shape[1]
        for order in (order for order in orders if len(flat) >= order + _CLEAN_BITS):
            parity = flat[order:] ^ flat[:-order] ^ flat[order - TAPS[order] : -TAPS[order]]
            starts = np.flatnonzero(np.diff(parity, prepend=2))
            lengths = np.diff(starts, append=len(parity))
            for start, length in zip(starts[lengths >= _CLEAN_BITS], lengths[lengths >= _CLEAN_BITS], strict=True):
                state = flat[start : start + order] ^ parity[start]
                if state.any():  # A stuck line obeys every recurrence.
                    found.append((length, PrbsLock(Prbs(order, state, position + int(start)), bool(parity[start]))))
    found.sort(key=lambda pair: -pair[0])
    return [*([earlier] if earlier else []), *(lock for _, lock in found[:_MAX_CANDIDATES])]
