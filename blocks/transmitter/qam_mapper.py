import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec
from oamflow.dsp.modem.constellation import Constellation, QamOrder, check_mode_count

from ._mapping import PlanPath, check_bits, planned_bits, symbols_per_frame


class QamMapper(Block):
    """Map bits to one complex symbol a pair mode: its magnitude is the pair's power, and its angle adds to Δφ.

    The constellation is a rectangle with Gray labels and a mean magnitude of 1. The first half of a symbol's
    bits, rounded up, chooses its real part.
    """

    inputs = (Port("in", "bits"),)
    outputs = (Port("out", "amplitudes"),)
    stateless = True

    order: QamOrder = Field(16, description="The number of points.")
    plan: PlanPath = None

    def configure(self, spec: Spec) -> Spec:
        if self.plan:
            bits = planned_bits(self.plan, "qam", spec)
        else:
            check_mode_count(modes := symbols_per_frame(spec, self.order, "QAM"))
            bits = np.full(modes, self.order.bit_length() - 1)
        self._constellation = Constellation("qam", bits)
        return spec.derive("amplitudes", np.complex64, (len(bits),), **self._constellation.to_meta())

    def process(self, batch: Batch) -> Array:
        check_bits(batch.data)
        return self._constellation.modulate(batch.data)
