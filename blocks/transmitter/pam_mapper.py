import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec
from oamflow.dsp.modem.constellation import Constellation, Labels, PamOrder, Spacing, pam_span

from ._mapping import PlanPath, check_bits, planned_bits, symbols_per_frame


class PamMapper(Block):
    """Map bits to one amplitude a pair mode. A frame's first bits go on the lowest mode."""

    inputs = (Port("in", "bits"),)
    outputs = (Port("out", "amplitudes"),)
    stateless = True

    order: PamOrder = Field(2, description="The number of levels.")
    levels: Spacing = Field("centered", description="Spread evenly over `center` ± `range`, or from 0 to 1.")
    center: float = Field(1.0, gt=0, description="The middle of the levels.")
    range: float = Field(0.5, gt=0, description="From the middle to the outermost level.")
    labels: Labels = Field("gray", description="Gray labels of neighbouring levels differ in one bit.")
    plan: PlanPath = None

    def configure(self, spec: Spec) -> Spec:
        if self.levels == "zero_to_one" and (self.center, self.range) != (1.0, 0.5):
            raise ValueError("`center` and `range` do not apply to `levels: zero_to_one`")
        span = pam_span(self.levels, self.center, self.range)
        self._constellation = pam = Constellation.pam(self.order, span, gray=self.labels == "gray")
        if not self.plan:
            shape = (symbols_per_frame(spec, self.order, "PAM"),)
            return spec.derive("amplitudes", np.float32, shape, levels=pam.pam_levels, labels=self.labels)
        bits = planned_bits(self.plan, "pam", spec)
        self._constellation = pam.with_bits(bits)
        return spec.derive("amplitudes", np.float32, (len(bits),), **self._constellation.to_meta())

    def process(self, batch: Batch) -> Array:
        check_bits(batch.data)
        if self.plan:
            return self._constellation.modulate(batch.data).real
        return self._constellation.modulate_pam(batch.data)
