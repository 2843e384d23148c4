"""Measure the SNR and the error vector magnitude (EVM) of each mode."""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import Constellation, split_axes
from oamflow.numerics.kernel import kernel


class SnrMeter:
    """Accumulates each mode's squared error. PAM is judged on the real axis alone, which is all that decides it."""

    def __init__(self, constellation: Constellation) -> None:
        self.frames, self._constellation = 0, constellation
        self._axes = 2 if constellation.modulation == "qam" else 1
        self._squares = np.zeros(2 * len(constellation.bits_per_mode))

    def add(self, errors: Array) -> None:
        """Add received minus sent symbols, as [frame, mode]."""
        self.frames += len(errors)
        _add_squares(split_axes(errors), self._squares)

    def noise(self) -> Array:
        """Each mode's standard deviation on one axis."""
        return np.asarray(np.sqrt(self._squares.reshape(-1, 2)[:, : self._axes].mean(axis=1) / max(self.frames, 1)))

    def totals(self) -> dict[str, Any]:
        """The SNR in dB and the EVM, in all and by mode. The signal's power is the variance of the symbols.

        A ratio that does not exist, as on a dark mode, is None.
        """
        signal = self._constellation.variances()
        noise = self._axes * self.noise() ** 2
        lit = self._constellation.bits_per_mode > 0
        with np.errstate(all="ignore"):
            ratios = np.append(np.where(lit, noise / signal, np.nan), noise[lit].sum() / signal.sum())
            ratios *= 1 if self.frames else np.nan
            *snr, whole_snr = _or_none(-10 * np.log10(ratios))
            *evm, whole_evm = _or_none(np.sqrt(ratios))
        return {"frames": self.frames, "snr_db": whole_snr, "evm": whole_evm, "snr_db_by_mode": snr, "evm_by_mode": evm}


def _or_none(values: Array) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values]


@kernel
def _add_squares(errors: Array, totals: Array) -> None:
    """Add one frame at a time, so that the batch size does not change the rounding."""
    for frame in errors:
        for axis in range(len(totals)):
            totals[axis] += frame[axis] ** 2
