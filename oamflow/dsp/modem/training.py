"""Pilot modes and training frames: what they hold, and how a receiver finds them."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import Constellation
from oamflow.numerics.random import random_bits

# A frame's *role* is its index in the training burst, or else one of these. An UNSURE frame lies where a burst
# should, but matches no training frame.
DATA, UNSURE = -1, -2
MIN_BURST_FRAMES = 4  # A shorter burst cannot be told from data.
_KEY = np.uint64(int.from_bytes(b"training"))
_PILOT_LEVEL = 1.5  # In QAM, whose mean magnitude is 1.
# The correlation that shows a burst, in standard deviations of chance.
_THRESHOLD_WHEN_DUE, _THRESHOLD_ELSEWHERE = 3.0, 6.5
_MOST_COUNTED = 512  # Modes. With more, the step out of a burst would pass for its last one, by their shared frame.


@dataclass(frozen=True)
class Training:
    """A training scheme: the number of pilot modes, and a burst of `frames` before each `every` frames of data.

    With `every` None, the stream has a single burst, at its start.
    """

    pilots: int = 0
    frames: int = 0
    every: int | None = None

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any]) -> Self:
        """The training that a stream's nominal values describe, in the terms of a `trainer`. By default none."""
        values = meta.get("training", {})
        if isinstance(values, Mapping) and set(values) <= {"pilots", "frames", "every"}:
            pilots, frames, every = values.get("pilots", 0), values.get("frames", 0), values.get("every")
            every = None if every == "never" else every
            counts = pilots, frames, 0 if every is None else every
            if all(isinstance(count, int) and count >= 0 for count in counts) and not 0 < frames < MIN_BURST_FRAMES:
                return cls(pilots, frames, every)
        raise ValueError(
            "the nominal `training` should hold a trainer's parameters, such as "
            f"{{pilots: 8, frames: 16, every: 512}}, not {values}"
        )

    @property
    def period(self) -> int:
        """The frames from the start of one burst to the start of the next."""
        return self.frames + self.every if self.every else sys.maxsize // 4

    def pilot_mask(self, modes: int) -> Array:
        """A mask of the pilots among a frame's modes. They are spread unevenly, so that no two rotations look alike.

        >>> np.flatnonzero(Training(pilots=4).pilot_mask(40))
        array([ 0, 16, 22, 38])
        """
        edges = np.arange(self.pilots + 1) * modes // max(self.pilots, 1)
        within = np.arange(self.pilots) * (math.sqrt(5) - 1) / 2 % 1
        return np.isin(np.arange(modes), edges[:-1] + (within * np.diff(edges)).astype(int))

    def with_pilots(self, data: Array, constellation: Constellation) -> Array:
        """Insert the pilot modes into [frame, mode] of data."""
        pilots = self.pilot_mask(data.shape[1] + self.pilots)
        level = _PILOT_LEVEL if constellation.modulation == "qam" else constellation.to_meta()["levels"][-1]
        frames = np.full((len(data), len(pilots)), level, data.dtype)
        frames[:, ~pilots] = data
        return frames

    def burst(self, constellation: Constellation) -> Array:
        """The training frames, as complex64 [frame, mode]. They do not depend on any seed.

        They hold pseudo-random symbols, and pilots at their usual level or a third of it.
        """
        bits = np.empty((self.frames, constellation.bits_per_mode.sum() + self.pilots), np.uint8)
        random_bits(_KEY, 0, bits)
        frames = self.with_pilots(constellation.modulate(bits[:, self.pilots :]), constellation)
        frames[:, self.pilot_mask(frames.shape[1])] /= 1 + 2 * bits[:, : self.pilots]
        return frames

    def data_frames_through(self, number: int) -> int:
        """How many of the frames 0 to `number` hold data, if a burst starts at frame 0."""
        periods, rest = divmod(number, self.period)
        return periods * (self.period - self.frames) + max(rest + 1 - self.frames, 0)


class BurstFinder:
    """Tells training frames from data, by their content and by the schedule since the last burst that it recognised.

    A burst is recognised by how much each mode changes from frame to frame. That pattern does not depend on the gain,
    the phases or a standing leak. `bursts` counts those recognised.
    """

    def __init__(self, training: Training, burst: Array) -> None:
        self.bursts = 0
        self._training, self._patterns = training, _change_patterns(burst)
        self._burst_start, self._counted_start = 0, -sys.maxsize
        self._last_seq, self._data_number = -1, -1
        self._last_frame = np.zeros((1, burst.shape[1]), np.complex64)

    def classify(self, values: Array, seq: Array, count: int) -> tuple[Array, Array]:
        """Classify the first `count` of [frame, mode] values, numbered `seq`. A burst's length more should follow.

        Returns each frame's role, and the numbers that the data frames had before the trainer.
        """
        training, roles, numbers = self._training, np.full(count, DATA), []
        correlations = self._correlations(values, seq)
        starts = self._burst_starts(correlations, seq, values.shape[1])
        for i, number in enumerate(seq[:count].tolist()):
            if begun := [start for start in starts if start <= number]:
                self._burst_start = begun[-1]
            sent = training.data_frames_through(number - self._burst_start) - training.data_frames_through(
                self._last_seq - self._burst_start
            )
            self._data_number += sent
            # Frames that were lost unnoticed split a burst, into parts that seem to start apart.
            places = [number - start for start in starts if 0 <= number - start < training.frames]
            if places or (number - self._burst_start) % training.period < training.frames:
                fits = {place: max(correlations[i, place], correlations[i + 1, place + 1]) for place in places}
                best = max(fits, key=fits.__getitem__, default=UNSURE)
                roles[i] = best if fits and fits[best] > correlations.max() / 3 else UNSURE
            else:
                numbers.append(self._data_number)
            if places and self._burst_start >= self._counted_start + training.frames:
                self.bursts, self._counted_start = self.bursts + 1, self._burst_start
            self._last_seq = number
        self._last_frame = values[count - 1 : count]
        return roles, np.array(numbers, np.int64)

    def _correlations(self, values: Array, seq: Array) -> Array:
        """[i, k]: the correlation of the step into frame i with that into training frame k."""
        correlations = np.zeros((len(seq) + 1, self._training.frames + 1))
        correlations[:-1, 1:-1] = _change_patterns(np.concatenate([self._last_frame, values])) @ self._patterns.T
        correlations[:-1][np.diff(seq, prepend=self._last_seq) > 1] = 0
        return correlations

    def _burst_starts(self, correlations: Array, seq: Array, modes: int) -> list[int]:
        """The frame numbers at which the correlations show that a burst begins."""
        frames, period = self._training.frames, self._training.period
        starts, which = np.unique(seq[:, None] - np.arange(1, frames), return_inverse=True)
        steps = np.bincount(which.ravel())
        # Successive steps share a frame, so each is a little like its neighbours. Over many modes that is more than
        # chance, so a step that clearly matches one training step counts for no other.
        matches = correlations[:-1, 1:-1]
        best = matches.max(axis=1, keepdims=True)
        matches = np.where((best * math.sqrt(modes) > _THRESHOLD_ELSEWHERE) & (matches < best / 2), 0, matches)
        evidence = np.bincount(which.ravel(), matches.ravel()) * np.sqrt(min(modes, _MOST_COUNTED) / steps)
        due = (starts - self._burst_start) % period == 0
        return list(starts[evidence > np.where(due, _THRESHOLD_WHEN_DUE, _THRESHOLD_ELSEWHERE)].tolist())


def _change_patterns(frames: Array) -> Array:
    """How far each mode moves between successive frames, as a unit vector for each step, with the means removed."""
    steps = np.abs(np.diff(frames, axis=0))
    steps -= steps.mean(axis=1, keepdims=True)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-30
    steps -= steps.mean(axis=0)
    return np.asarray(steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-30))
