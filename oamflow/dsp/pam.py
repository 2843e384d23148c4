"""Pulse-amplitude modulation: bits to levels and back."""

import numpy as np

from oamflow.core.stream import Array


class Pam:
    """Evenly spaced `levels`, each labelled with bits, most significant first.

    >>> Pam(np.linspace(0, 3, 4), gray=True).modulate(np.array([[0, 0, 0, 1, 1, 1, 1, 0]]))
    array([[0., 1., 2., 3.]], dtype=float32)
    """

    def __init__(self, levels: Array, gray: bool) -> None:
        self.levels = levels
        self.bits = len(levels).bit_length() - 1
        rank = np.arange(len(levels))
        labels = rank ^ (rank >> 1) if gray else rank
        self._by_label = levels[np.argsort(labels)].astype(np.float32)
        self._by_rank = (labels[:, None] >> np.arange(self.bits)[::-1] & 1).astype(np.uint8)

    def modulate(self, bits: Array) -> Array:
        """[frame, bit] to [frame, mode]."""
        labels = bits[:, :: self.bits].astype(np.uint8)
        for place in range(1, self.bits):
            labels = 2 * labels + bits[:, place :: self.bits].astype(np.uint8)
        return self._by_label.take(labels)

    def decide(self, values: Array, gain: float = 1.0) -> Array:
        """The bits of the nearest of `gain * levels`: [frame, mode] to [frame, bit]."""
        rank = np.zeros(values.shape, np.uint8)
        for threshold in gain * (self.levels[:-1] + self.levels[1:]) / 2:
            rank += values > float(threshold)
        if self.bits == 1:
            return rank
        return self._by_rank.take(rank, axis=0).reshape(len(values), values.shape[1] * self.bits)
