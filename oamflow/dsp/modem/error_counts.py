"""Count bit, symbol and frame errors."""

from typing import Any

import numpy as np
from scipy.special import betaincinv

from oamflow.core.stream import Array


def confidence_interval(errors: int, trials: int, confidence: float) -> list[float]:
    """Clopper and Pearson's exact interval for an error ratio.

    >>> np.round(confidence_interval(0, 1000, 0.95), 5)
    array([0.     , 0.00368])
    """
    tail = (1 - confidence) / 2
    low = betaincinv(errors, trials - errors + 1, tail) if errors else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - tail) if errors < trials else 1.0
    return [float(low), float(high)]


class ErrorCounts:
    """Running totals of errors, for frames of one symbol a mode. `bits` holds each mode's bits, 0 if it is dark."""

    def __init__(self, bits: Array) -> None:
        self.frames = 0
        self._bits, self._lit = bits, np.flatnonzero(bits)
        self._starts = (np.cumsum(bits) - bits)[self._lit]
        self._frame_errors = 0
        self._bit_errors, self._symbol_errors = np.zeros((2, len(bits)), np.int64)

    @property
    def bits(self) -> int:
        """The number of bits compared."""
        return self.frames * int(self._bits.sum())

    @property
    def errors(self) -> int:
        """The number of wrong bits."""
        return int(self._bit_errors.sum())

    def add(self, wrong: Array) -> None:
        """Count a [frame, bit] array that is true at each wrong bit."""
        self.frames += len(wrong)
        spoiled = wrong[wrong.any(axis=1)].view(np.uint8)
        if len(self._lit) < wrong.shape[1]:
            spoiled = np.add.reduceat(spoiled, self._starts, axis=1, dtype=np.uint8)
        self._frame_errors += len(spoiled)
        self._bit_errors[self._lit] += spoiled.sum(axis=0, dtype=np.int64)
        self._symbol_errors[self._lit] += np.count_nonzero(spoiled, axis=0)

    def totals(self, confidence: float) -> dict[str, Any]:
        """The counts and error ratios, as `ber_sink` reports them. Before any frame, the ratios are None."""
        frames, symbols, bits = self.frames, self.frames * len(self._lit), self.bits
        errors, symbol_errors = self.errors, int(self._symbol_errors.sum())
        return {
            "frames": frames,
            "bits": bits,
            "errors": errors,
            "ber": errors / bits if frames else None,
            "ber_interval": confidence_interval(errors, bits, confidence),
            "confidence": confidence,
            "symbols": symbols,
            "symbol_errors": symbol_errors,
            "ser": symbol_errors / symbols if frames else None,
            "frame_errors": self._frame_errors,
            "fer": self._frame_errors / frames if frames else None,
            "errors_by_mode": self._bit_errors.tolist(),
            "symbol_errors_by_mode": self._symbol_errors.tolist(),
        }
