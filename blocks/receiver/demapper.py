from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Port, Spec, hook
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
        self._constellation, self._corrections = data_constellation(spec), phase_corrections(spec)
        self.stateless = "soft" not in self.context.outputs
        shape, meta = (self._constellation.bits_per_mode.sum(),), self._constellation.to_meta()
        return {
            "out": spec.derive("bits", np.uint8, shape, **meta),
            "soft": spec.derive("llr", np.float32, shape, **meta),
        }

    def open(self) -> None:
        self._soft = None if self.stateless else SoftDecider(self._constellation)

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.open()
        self.process(batch)

    def process(self, batch: Batch) -> dict[str, Array]:
        values = batch.data * self._corrections
        return {"out": self._constellation.decide(values)} | ({"soft": self._soft(values)} if self._soft else {})

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        """The received symbols, and the levels of each axis unless a plan gives the modes different ones."""
        grid, values = self._constellation, batch.data * self._corrections
        real, imaginary = (grid.lowest_levels[k] + grid.steps[k] * np.arange(grid.top_ranks[k] + 1) for k in (0, 1))
        levels = {"levels": real, "across": imaginary} if np.ptp(grid.bits_per_mode) == 0 else {}
        return levels | {"frames": values if grid.modulation == "qam" else values.real}
