from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from oamflow import Batch, Field, Port, Sink, Spec, hook
from oamflow.dsp.coding.prbs import TAPS
from oamflow.dsp.coding.prbs_tester import PrbsTester
from oamflow.dsp.modem.error_counts import ErrorCounts

from .._frame_checks import row_length

_BYTES_PER_MODE = 100


class BerSink(Sink):
    """Count errors against `reference` or, with none connected, against a PRBS that it locks on to.

    Its result has `frames`, `bits`, `errors`, `ber`, `ber_interval` (Clopper-Pearson), `confidence`,
    `symbols`, `symbol_errors`, `ser`, `frame_errors`, `fer`, `lost_frames`, and the lists `modes`,
    `errors_by_mode` and `symbol_errors_by_mode`. Lost frames count as neither bits nor errors, and the
    ratios are null if no bits were compared. Locking adds `pattern`, `inverted`,
    `unlocked_frames` and `lock_losses`.
    """

    inputs = (Port("in", "bits"), Port("reference", "bits", "the bits that were sent", optional=True))

    pattern: Literal["auto", "prbs7", "prbs15", "prbs23", "prbs31"] = Field(
        "auto", description="What to lock on to, in either polarity, when there is no reference."
    )
    confidence: float = Field(0.95, gt=0, lt=1, description="The confidence level of `ber_interval`.")

    def configure(self, spec: Spec, reference: Spec | None = None) -> None:
        if reference and row_length(reference) != row_length(spec):
            raise ValueError(
                f"a frame has {row_length(spec)} bits but its reference has {row_length(reference)}; "
                "check the modes and the order at both ends"
            )
        depth = max(1, len(spec.meta.get("levels", [])).bit_length() - 1)
        self.context.check_memory(
            _BYTES_PER_MODE * row_length(spec) / depth, "counting each mode's errors", "use fewer bits a frame"
        )
        bits = np.array(spec.meta.get("bits_per_mode", [depth] * (row_length(spec) // depth)), int)
        if bits.sum() != row_length(spec):  # A block has reframed the bits, so the symbols are not known.
            bits = np.ones(row_length(spec), int)
        modes = spec.meta.get("modes", [])
        self._modes = modes if len(modes) == len(bits) else list(range(1, len(bits) + 1))
        self._counts, self._received = ErrorCounts(bits), 0
        orders = list(TAPS) if self.pattern == "auto" else [int(self.pattern[4:])]
        self._tester = None if reference else PrbsTester(orders, row_length(spec))

    def process(self, batch: Batch, reference: Batch | None = None) -> None:
        self._received += len(batch)
        if reference is not None:
            self._counts.add(batch.data != reference.data)
        elif self._tester:
            for wrong in self._tester.feed(batch):
                self._counts.add(wrong)

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        return {"bits": self._counts.bits, "errors": self._counts.errors}

    def close(self) -> None:
        if self._tester:
            for wrong in self._tester.finish():
                self._counts.add(wrong)
            if self._received and not self._counts.frames:
                self.context.warn("found no PRBS to lock on to; send one, or connect the sent bits to `reference`")

    def result(self) -> dict[str, Any]:
        result = self._counts.totals(self.confidence) | {"modes": self._modes, "lost_frames": self.context.lost}
        if self._tester:
            lock = self._tester.lock
            result |= {
                "pattern": lock and f"prbs{lock.prbs.order}",
                "inverted": lock and lock.inverted,
                "unlocked_frames": self._received - self._counts.frames,
                "lock_losses": self._tester.losses,
            }
        return result

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        line = "no bits were compared"
        if result["bits"]:
            low, high = result["ber_interval"]
            line = (
                f"BER {result['ber']:.3g}: {result['errors']:,} of {result['bits']:,} bits wrong "
                f"({100 * result['confidence']:g}% interval {low:.2g} to {high:.2g})"
            )
        missed = [
            f"{result[key]:,} {key.replace('_', ' ')}" for key in ("lost_frames", "unlocked_frames") if result.get(key)
        ]
        return "; ".join([line, *missed])
