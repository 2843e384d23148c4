"""PAM and QAM with any number of bits on each mode. A symbol is one level on each of two axes."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import erfc

from oamflow.core.stream import Array

Modulation: TypeAlias = Literal["pam", "qam"]
PamOrder: TypeAlias = Literal[2, 4, 8, 16]
QamOrder: TypeAlias = Literal[2, 4, 8, 16, 32, 64, 128, 256]
Labels: TypeAlias = Literal["gray", "natural"]
Spacing: TypeAlias = Literal["centered", "zero_to_one"]
MOST_BITS: dict[Modulation, int] = {"pam": 4, "qam": 8}
_MOST_MODES = 2**20  # Far more than the optics take, for a modem that is tried by itself.


def check_mode_count(modes: int) -> None:
    """Call before making anything that has an entry for each mode."""
    if modes > _MOST_MODES:
        raise ValueError(f"a frame of {modes:,} modes is over the modem's limit of {_MOST_MODES:,}; use fewer `modes`")


def pam_levels(order: int, levels: Spacing, center: float, spread: float) -> Array:
    """Evenly spaced levels over center ± spread, or from 0 to 1."""
    if levels == "zero_to_one":
        return np.linspace(0, 1, order)
    if spread > center:
        raise ValueError(f"the levels {center:g} ± {spread:g} go below zero, and a power cannot")
    return np.linspace(center - spread, center + spread, order)


class Constellation:
    """The symbols of each mode. One with no bits is dark.

    PAM has its levels on the real axis, between the two of `span`. QAM is a rectangle about zero whose mean
    magnitude, the pair's mean power, is 1. Arrays by axis hold each mode's real axis and then its imaginary one.

    >>> Constellation("pam", np.array([2, 0, 1]), span=(0, 3)).modulate(np.array([[1, 1, 1]])).real
    array([[2., 0., 3.]], dtype=float32)
    """

    def __init__(
        self, modulation: Modulation, bits: Array, span: tuple[float, float] = (0.5, 1.5), gray: bool = True
    ) -> None:
        self.modulation, self.bits, self._span, self._gray = modulation, bits, span, gray
        across = bits // 2 if modulation == "qam" else 0 * bits
        self.depths = np.stack([bits - across, across], axis=1).ravel()
        self.tops = 2**self.depths - 1
        if modulation == "qam":
            steps = np.array([_qam_step(each) for each in range(bits.max() + 1)])[bits].repeat(2)
            lows = -steps * self.tops / 2
        else:
            steps, lows = (span[1] - span[0]) / np.maximum(self.tops, 1), span[0] * (self.tops > 0)
        self.lows, self.steps = lows.astype(np.float32), steps.astype(np.float32)
        ranks = np.arange(self.tops.max() + 1, dtype=np.uint8)
        self.labels = ranks ^ (ranks >> 1) if gray else ranks
        self._axes = np.repeat(np.arange(len(self.depths)), self.depths)  # Of each bit.
        self._places = (np.cumsum(self.depths)[self._axes] - 1 - np.arange(len(self._axes))).astype(np.uint8)

    @classmethod
    def of(cls, meta: Mapping[str, Any], modes: int) -> "Constellation":
        """That which a stream's nominal values describe, or else 2-PAM of 1 ± 0.5."""
        check_mode_count(modes)
        levels = meta.get("levels", [0.5, 1.5])
        if "bits_per_mode" not in meta and len(levels) not in (2, 4, 8, 16):
            raise ValueError(f"the stream's {len(levels)} nominal levels are not a PAM")
        bits = np.array(meta.get("bits_per_mode", [len(levels).bit_length() - 1] * modes))
        if len(bits) != modes:
            raise ValueError(f"the transmitter has data on {len(bits)} modes, and these frames hold {modes}")
        return cls(meta.get("modulation", "pam"), bits, (levels[0], levels[-1]), meta.get("labels") != "natural")

    def to_meta(self) -> dict[str, Any]:
        """`levels` are the least and the most power that a lit pair takes."""
        corners = np.abs(self.lows.view(np.complex64))
        levels = self._span if self.modulation == "pam" else (0.0, float(corners.max()))
        labels = "gray" if self._gray else "natural"
        return {"modulation": self.modulation, "bits_per_mode": self.bits, "levels": levels, "labels": labels}

    def with_bits(self, bits: Array) -> "Constellation":
        return Constellation(self.modulation, bits, self._span, self._gray)

    def modulate(self, bits: Array) -> Array:
        """[frame, bit] to complex [frame, mode]."""
        used = np.flatnonzero(self.depths)
        labels = np.zeros((len(bits), len(self.depths)), np.uint8)
        starts = np.searchsorted(self._axes, used)
        labels[:, used] = np.add.reduceat(bits.astype(np.uint8) << self._places, starts, axis=1, dtype=np.uint8)
        return self._symbols(np.argsort(self.labels).astype(np.uint8)[labels])

    def nearest(self, values: Array) -> Array:
        """The symbols nearest to [frame, mode] values."""
        return self._symbols(self._ranks(values))

    def decide(self, values: Array) -> Array:
        """Their bits."""
        return np.asarray(self.labels.take(self._ranks(values)).take(self._axes, axis=1) >> self._places & 1)

    def variances(self) -> Array:
        """Each mode's mean square distance from its middle, for random bits."""
        return np.asarray((self.steps**2 * self.tops * (self.tops + 2) / 12).reshape(-1, 2).sum(axis=1))

    def expected_errors(self, noise: Array) -> Array:
        """Each mode's wrong bits a frame, in Gaussian noise of this standard deviation on each axis."""
        errors = np.zeros(len(self.depths))
        spacing = self.steps / np.maximum(noise.repeat(2), 1e-30)
        for top in np.unique(self.tops[self.tops > 0]).tolist():
            # Each threshold that is crossed changes the number of wrong bits.
            wrong = np.bitwise_count(self.labels[: top + 1, None] ^ self.labels[: top + 1]).astype(int)
            change = [np.trace(wrong, k + 1) - np.diagonal(wrong, k)[:-1].sum() for k in range(top)]
            change += np.array([np.trace(wrong, -k - 1) - np.diagonal(wrong, -k)[1:].sum() for k in range(top)])
            crossing = erfc(np.outer(spacing[self.tops == top], np.arange(top) + 0.5) / np.sqrt(2)) / 2
            errors[self.tops == top] = crossing @ change / (top + 1)
        return np.asarray(errors.reshape(-1, 2).sum(axis=1))

    def _ranks(self, values: Array) -> Array:
        steps = np.rint((by_axis(values) - self.lows) / self.steps)
        return np.asarray(np.fmin(np.fmax(steps, 0), self.tops.astype(np.float32)), np.uint8)

    def _symbols(self, ranks: Array) -> Array:
        return np.asarray(self.lows + self.steps * ranks).view(np.complex64)


def by_axis(values: Array) -> Array:
    """[frame, mode] as [frame, axis]."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def _qam_step(bits: int) -> float:
    """The distance between neighbours that makes the mean magnitude 1."""
    real, imaginary = (np.arange(2**depth) - (2**depth - 1) / 2 for depth in (bits - bits // 2, bits // 2))
    return 1 / float(np.hypot(real, imaginary[:, None]).mean()) if bits else 1.0
