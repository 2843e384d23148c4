from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Port, Spec
from oamflow.core.stream import blank_batch
from oamflow.dsp.modem.soft_decisions import SoftDecider

from ._amplitudes import data_constellation, phase_corrections


class Demapper(Block):
    """Decide each mode's nearest symbol, PAM or QAM, from its amplitude and phase, and give that symbol's bits.

    The constellation is the mapper's. The phases are the synthesizer's, or those that an `equalizer` has learned.
    """

    inputs = (Port("in", "amplitudes"),)
    outputs = (
        Port("out", "bits"),
        Port("soft", "llr", "ln P(1)/P(0) for each bit, with each mode's noise learned over the last 256 frames"),
    )

    def configure(self, spec: Spec) -> dict[str, Spec]:
        self._spec, self._symbols, self._untwist = spec, data_constellation(spec), phase_corrections(spec)
        self.stateless = "soft" not in self.context.outputs
        shape, meta = (self._symbols.bits_per_mode.sum(),), self._symbols.to_meta()
        return {
            "out": spec.derive("bits", np.uint8, shape, **meta),
            "soft": spec.derive("llr", np.float32, shape, **meta),
        }

    def open(self) -> None:
        self._symbols.decide(blank_batch(self._spec).data)  # Load the kernels.
        if not self.stateless:
            SoftDecider(self._symbols)(blank_batch(self._spec).data)
            self._soft = SoftDecider(self._symbols)

    def process(self, batch: Batch) -> dict[str, Array]:
        values = batch.data * self._untwist
        return {"out": self._symbols.decide(values)} | ({} if self.stateless else {"soft": self._soft(values)})

    def _show(self, batch: Batch) -> dict[str, Any]:
        """The levels of each axis too, unless a plan gives the modes different ones."""
        symbols, values = self._symbols, batch.data * self._untwist
        levels = [
            symbols.lowest_levels[axis] + symbols.steps[axis] * np.arange(symbols.top_ranks[axis] + 1)
            for axis in (0, 1)
        ]
        shown = {"levels": levels[0], "across": levels[1]} if np.ptp(symbols.bits_per_mode) == 0 else {}
        return shown | {"frames": values if symbols.modulation == "qam" else values.real}
