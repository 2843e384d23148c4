"""PAM and QAM constellations: bits to symbols, symbols to bits, and the errors to expect in noise."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from scipy.special import erfc

from oamflow.core.stream import Array
from oamflow.dsp.modem.slicing import threshold_bits

Modulation: TypeAlias = Literal["pam", "qam"]
PamOrder: TypeAlias = Literal[2, 4, 8, 16]
QamOrder: TypeAlias = Literal[2, 4, 8, 16, 32, 64, 128, 256]
Labels: TypeAlias = Literal["gray", "natural"]
Spacing: TypeAlias = Literal["centered", "zero_to_one"]

MAX_BITS: dict[Modulation, int] = {"pam": 4, "qam": 8}  # In one symbol.
DEFAULT_SPAN = (0.5, 1.5)  # The lowest and the highest level of PAM.
_MAX_MODES = 2**20  # Far more than the optics take, for a modem that is run without them.


def check_mode_count(modes: int) -> None:
    """Refuse an absurd number of modes. Call this before allocating an array with an entry for each."""
    if modes > _MAX_MODES:
        raise ValueError(f"a frame of {modes:,} modes is over the modem's limit of {_MAX_MODES:,}; use fewer `modes`")


def pam_span(spacing: Spacing, center: float, spread: float) -> tuple[float, float]:
    """The lowest and the highest PAM level: center ± spread, or 0 and 1."""
    if spacing == "zero_to_one":
        return 0.0, 1.0
    if spread > center:
        raise ValueError(f"the levels {center:g} ± {spread:g} go below zero, and a power cannot")
    return center - spread, center + spread


class Constellation:
    """The symbols that each mode can send, given its number of bits. A mode with no bits is dark.

    A symbol is one of some evenly spaced levels on the real axis, plus one on the imaginary axis. A level's *rank*
    counts from the lowest, and its *label* is the bits that it carries, most significant first. PAM uses the real axis
    alone, between the two levels of `span`. QAM is a rectangle about zero whose mean magnitude, the pair's mean
    power, is 1.

    `axis_bits`, `top_ranks`, `lowest_levels` and `steps` have two entries a mode: its real axis, then its imaginary.

    >>> Constellation("pam", np.array([2, 0, 1]), span=(0, 3)).modulate(np.array([[1, 1, 1]])).real
    array([[2., 0., 3.]], dtype=float32)
    """

    def __init__(
        self, modulation: Modulation, bits_per_mode: Array, span: tuple[float, float] = DEFAULT_SPAN, gray: bool = True
    ) -> None:
        self.modulation, self.bits_per_mode, self._span, self._gray = modulation, bits_per_mode, span, gray
        imaginary_bits = bits_per_mode // 2 if modulation == "qam" else 0 * bits_per_mode
        self.axis_bits = np.stack([bits_per_mode - imaginary_bits, imaginary_bits], axis=1).ravel()
        self.top_ranks = 2**self.axis_bits - 1
        if modulation == "qam":
            steps = np.array([_qam_step(bits) for bits in range(bits_per_mode.max() + 1)])[bits_per_mode].repeat(2)
            lowest = -steps * self.top_ranks / 2
        else:
            steps, lowest = (span[1] - span[0]) / np.maximum(self.top_ranks, 1), span[0] * (self.top_ranks > 0)
        self.lowest_levels, self.steps = lowest.astype(np.float32), steps.astype(np.float32)

        ranks = np.arange(self.top_ranks.max() + 1, dtype=np.uint8)
        self.labels = ranks ^ (ranks >> 1) if gray else ranks
        self._ranks_by_label = np.argsort(self.labels).astype(np.uint8)
        self._used_axes = np.flatnonzero(self.axis_bits)
        self._axis_of_bit = np.repeat(np.arange(len(self.axis_bits)), self.axis_bits)
        ends = np.cumsum(self.axis_bits)[self._axis_of_bit]
        self._shift_of_bit = (ends - 1 - np.arange(len(ends))).astype(np.uint8)
        # The length of a label if it is the same on every axis in use, which allows the fast paths. Otherwise 0.
        longest = int(self.axis_bits.max())
        self._label_bits = longest if (self.axis_bits[self._used_axes] == longest).all() else 0

    @classmethod
    def pam(cls, order: int, span: tuple[float, float] = DEFAULT_SPAN, gray: bool = True) -> Self:
        """One mode of PAM with `order` levels. `modulate_pam` and `decide_pam` apply it to any number of modes.

        >>> Constellation.pam(4, span=(0, 3)).modulate_pam(np.array([[0, 0, 0, 1, 1, 1, 1, 0]]))
        array([[0., 1., 2., 3.]], dtype=float32)
        """
        return cls("pam", np.array([order.bit_length() - 1]), span, gray)

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any], modes: int) -> Self:
        """The constellation that a stream's nominal values describe. Without them it is 2-PAM of 1 ± 0.5."""
        check_mode_count(modes)
        levels = meta.get("levels", DEFAULT_SPAN)
        if "bits_per_mode" not in meta and len(levels) not in (2, 4, 8, 16):
            raise ValueError(f"the stream's {len(levels)} nominal levels are not a PAM")
        bits = np.array(meta.get("bits_per_mode", [len(levels).bit_length() - 1] * modes))
        if len(bits) != modes:
            raise ValueError(f"the transmitter has data on {len(bits)} modes, and these frames hold {modes}")
        return cls(meta.get("modulation", "pam"), bits, (levels[0], levels[-1]), meta.get("labels") != "natural")

    def to_meta(self) -> dict[str, Any]:
        """The nominal values that `from_meta` reads. Their `levels` are the least and the most power of a lit pair."""
        corners = np.abs(self.lowest_levels.view(np.complex64))
        return {
            "modulation": self.modulation,
            "bits_per_mode": self.bits_per_mode,
            "levels": self._span if self.modulation == "pam" else (0.0, float(corners.max())),
            "labels": "gray" if self._gray else "natural",
        }

    def with_bits(self, bits_per_mode: Array) -> "Constellation":
        """The same modulation, span and labelling, with other numbers of bits on the modes."""
        return Constellation(self.modulation, bits_per_mode, self._span, self._gray)

    def modulate(self, bits: Array) -> Array:
        """Map bits [frame, bit] to symbols, as complex64 [frame, mode]."""
        labels = np.zeros((len(bits), len(self.axis_bits)), np.uint8)
        labels[:, self._used_axes] = self._pack_labels(bits)
        return self._symbols(self._ranks_by_label[labels])

    def nearest(self, values: Array) -> Array:
        """The symbol nearest to each of [frame, mode] values, as complex64."""
        return self._symbols(self._clip(self._rounded_ranks(values)))

    def decide(self, values: Array) -> Array:
        """The bits of the symbol nearest to each of [frame, mode] values, as uint8 [frame, bit]."""
        ranks = self._rounded_ranks(values)
        if self._label_bits:
            halfway = np.arange(len(self.labels) - 1) + 0.5
            return threshold_bits(ranks.take(self._used_axes, axis=1), halfway[None], self._gray)
        labels = self.labels.take(self._clip(ranks))
        return np.asarray(labels.take(self._axis_of_bit, axis=1) >> self._shift_of_bit & 1)

    @cached_property
    def pam_levels(self) -> Array:
        """For PAM of one order, the levels from the lowest up, as float64."""
        return np.linspace(*self._span, len(self.labels))

    def modulate_pam(self, bits: Array) -> Array:
        """For PAM of one order, map bits [frame, bit] to `pam_levels`, as float32 [frame, mode]."""
        return np.asarray(self.pam_levels[self._ranks_by_label].astype(np.float32).take(self._pack_labels(bits)))

    def decide_pam(self, values: Array, gain: float | Array = 1.0) -> Array:
        """For PAM of one order, the bits of the nearest of `gain * pam_levels` to each of real [frame, mode] values.

        An array of gains divides the frames into equal windows, one for each gain. Returns uint8 [frame, bit].
        """
        halfway = self._pam_thresholds
        return threshold_bits(values, np.multiply.outer(gain, halfway).reshape(-1, len(halfway)), self._gray)

    def variances(self) -> Array:
        """The variance of each mode's symbols, for random bits."""
        by_axis = self.steps**2 * self.top_ranks * (self.top_ranks + 2) / 12
        return np.asarray(by_axis.reshape(-1, 2).sum(axis=1))

    def expected_errors(self, noise: Array) -> Array:
        """Each mode's mean number of wrong bits a frame. `noise` is its Gaussian standard deviation on one axis."""
        errors = np.zeros(len(self.axis_bits))
        spacing = self.steps / np.maximum(noise.repeat(2), 1e-30)
        for top in np.unique(self.top_ranks[self._used_axes]).tolist():
            # Each threshold that is crossed changes the number of wrong bits.
            wrong = np.bitwise_count(self.labels[: top + 1, None] ^ self.labels[: top + 1]).astype(int)
            change = [np.trace(wrong, k + 1) - np.diagonal(wrong, k)[:-1].sum() for k in range(top)]
            change += np.array([np.trace(wrong, -k - 1) - np.diagonal(wrong, -k)[1:].sum() for k in range(top)])
            crossing = erfc(np.outer(spacing[self.top_ranks == top], np.arange(top) + 0.5) / np.sqrt(2)) / 2
            errors[self.top_ranks == top] = crossing @ change / (top + 1)
        return np.asarray(errors.reshape(-1, 2).sum(axis=1))

    @cached_property
    def _pam_thresholds(self) -> Array:
        return np.asarray((self.pam_levels[:-1] + self.pam_levels[1:]) / 2)

    def _pack_labels(self, bits: Array) -> Array:
        """Group [frame, bit] into one label for each axis in use."""
        if not (length := self._label_bits):
            starts = np.searchsorted(self._axis_of_bit, self._used_axes)
            return np.add.reduceat(bits.astype(np.uint8) << self._shift_of_bit, starts, axis=1, dtype=np.uint8)
        labels = bits[:, ::length].astype(np.uint8)
        for place in range(1, length):
            labels = 2 * labels + bits[:, place::length].astype(np.uint8)
        return labels

    def _rounded_ranks(self, values: Array) -> Array:
        """The nearest rank on each axis, as float32 [frame, axis]. It may lie beyond the outermost levels."""
        return np.asarray(np.rint((split_axes(values) - self.lowest_levels) / self.steps))

    def _clip(self, ranks: Array) -> Array:
        return np.asarray(np.fmin(np.fmax(ranks, 0), self.top_ranks.astype(np.float32)), np.uint8)

    def _symbols(self, ranks: Array) -> Array:
        return np.asarray(self.lowest_levels + self.steps * ranks).view(np.complex64)


def split_axes(values: Array) -> Array:
    """Complex [frame, mode] as float32 [frame, axis]: each mode's real part, then its imaginary part."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def _qam_step(bits: int) -> float:
    """The distance between neighbouring QAM symbols of so many bits that makes their mean magnitude 1."""
    real, imaginary = (np.arange(2**depth) - (2**depth - 1) / 2 for depth in (bits - bits // 2, bits // 2))
    return 1 / float(np.hypot(real, imaginary[:, None]).mean()) if bits else 1.0
