"""Pilot modes and training frames: what they hold, and how a receiver finds them."""

import math
import sys
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import Constellation
from oamflow.numerics.random import random_bits

DATA, UNSURE = -1, -2  # A frame's role, if it is not the training frame of that number.
_KEY = np.uint64(int.from_bytes(b"training"))
_PILOT_LEVEL = 1.5  # In QAM, whose mean magnitude is 1.
# In standard deviations of chance: a burst where one is due, and anywhere else.
_LIKELY, _CERTAIN = 3.0, 6.5


@dataclass(frozen=True)
class Training:
    """So many `pilots` among the modes, and a burst of `frames` before each `every` frames of data."""

    pilots: int = 0
    frames: int = 0
    every: int | None = None

    @property
    def period(self) -> int:
        return self.frames + self.every if self.every else sys.maxsize // 4

    def pilot_mask(self, modes: int) -> Array:
        """They are spread out, but unevenly, so that no other rotation looks the same.

        >>> np.flatnonzero(Training(pilots=4).pilot_mask(40))
        array([ 0, 16, 22, 38])
        """
        edges = np.arange(self.pilots + 1) * modes // max(self.pilots, 1)
        within = np.arange(self.pilots) * (math.sqrt(5) - 1) / 2 % 1
        return np.isin(np.arange(modes), edges[:-1] + (within * np.diff(edges)).astype(int))

    def with_pilots(self, data: Array, symbols: Constellation) -> Array:
        """[frame, mode] of data alone, to the whole frame."""
        pilots = self.pilot_mask(data.shape[1] + self.pilots)
        level = _PILOT_LEVEL if symbols.modulation == "qam" else symbols.to_meta()["levels"][-1]
        frames = np.full((len(data), len(pilots)), level, data.dtype)
        frames[:, ~pilots] = data
        return frames

    def burst(self, symbols: Constellation) -> Array:
        """The training frames, which no seed changes: random symbols, and pilots at their level or a third of it."""
        bits = np.empty((self.frames, symbols.bits_per_mode.sum() + self.pilots), np.uint8)
        random_bits(_KEY, 0, bits)
        frames = self.with_pilots(symbols.modulate(bits[:, self.pilots :]), symbols)
        frames[:, self.pilot_mask(frames.shape[1])] /= 1 + 2 * bits[:, : self.pilots]
        return frames

    def data_before(self, number: int) -> int:
        """The data frames up to and with this one, counted from the start of a burst."""
        periods, rest = divmod(number, self.period)
        return periods * (self.period - self.frames) + max(rest + 1 - self.frames, 0)


class BurstFinder:
    """Tells training from data, by the schedule since the last burst that it recognised.

    It recognises one by which modes change from frame to frame, and how much. That does not depend on the gain,
    the phases or a standing leak.
    """

    def __init__(self, training: Training, burst: Array) -> None:
        self.bursts = 0
        self._training, self._patterns = training, _changes(burst)
        self._anchor, self._counted = 0, -sys.maxsize
        self._last, self._number = -1, -1
        self._before = np.zeros((1, burst.shape[1]), np.complex64)

    def sort(self, values: Array, seq: Array, count: int) -> tuple[Array, Array]:
        """The roles of the first `count` frames, and the numbers that those with data were sent under.

        A burst's length of frames should follow them.
        """
        training, roles, numbers = self._training, np.full(count, DATA), []
        likeness = self._likeness(values, seq)
        starts = self._starts(likeness, seq, values.shape[1])
        for i, number in enumerate(seq[:count].tolist()):
            if begun := [start for start in starts if start <= number]:
                self._anchor = begun[-1]
            sent = training.data_before(number - self._anchor) - training.data_before(self._last - self._anchor)
            self._number += sent
            # Frames that were lost unnoticed split a burst, into parts that seem to start apart.
            places = [number - start for start in starts if 0 <= number - start < training.frames]
            if places or (number - self._anchor) % training.period < training.frames:
                fits = {place: max(likeness[i, place], likeness[i + 1, place + 1]) for place in places}
                best = max(fits, key=fits.__getitem__, default=UNSURE)
                roles[i] = best if fits and fits[best] > likeness.max() / 3 else UNSURE
            else:
                numbers.append(self._number)
            if places and self._anchor >= self._counted + training.frames:
                self.bursts, self._counted = self.bursts + 1, self._anchor
            self._last = number
        self._before = values[count - 1 : count]
        return roles, np.array(numbers, np.int64)

    def _likeness(self, values: Array, seq: Array) -> Array:
        """[i, k]: the correlation of the step into frame i with that into training frame k."""
        likeness = np.zeros((len(seq) + 1, self._training.frames + 1))
        likeness[:-1, 1:-1] = _changes(np.concatenate([self._before, values])) @ self._patterns.T
        likeness[:-1][np.diff(seq, prepend=self._last) > 1] = 0
        return likeness

    def _starts(self, likeness: Array, seq: Array, modes: int) -> list[int]:
        """The numbers at which bursts begin."""
        frames, period = self._training.frames, self._training.period
        starts, which = np.unique(seq[:, None] - np.arange(1, frames), return_inverse=True)
        steps = np.bincount(which.ravel())
        evidence = np.bincount(which.ravel(), likeness[:-1, 1:-1].ravel()) * np.sqrt(modes / steps)
        due = (starts - self._anchor) % period == 0
        return list(starts[evidence > np.where(due, _LIKELY, _CERTAIN)].tolist())


def _changes(frames: Array) -> Array:
    """How far each mode moves into each frame but the first, as unit vectors about the usual distances."""
    steps = np.abs(np.diff(frames, axis=0))
    steps -= steps.mean(axis=1, keepdims=True)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-30
    steps -= steps.mean(axis=0)
    return np.asarray(steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-30))
