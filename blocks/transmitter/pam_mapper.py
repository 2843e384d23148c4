import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec
from oamflow.dsp.pam import Pam

from ..common import Labels, Order, Spacing, pam_levels, width


class PamMapper(Block):
    """Map bits to one amplitude a pair mode. A frame's first bits ride on the lowest mode."""

    inputs = (Port("in", "bits"),)
    outputs = (Port("out", "amplitudes"),)
    stateless = True

    order: Order = Field(2, description="The number of levels.")
    levels: Spacing = Field("centered", description="Spread evenly over `center` ± `range`, or from 0 to 1.")
    center: float = Field(1.0, gt=0, description="The middle of the levels.")
    range: float = Field(0.5, gt=0, description="From the middle to the outermost level.")
    labels: Labels = Field("gray", description="Gray labels of neighbouring levels differ in one bit.")

    def configure(self, spec: Spec) -> Spec:
        if self.levels == "zero_to_one" and (self.center, self.range) != (1.0, 0.5):
            raise ValueError("`center` and `range` do not apply to `levels: zero_to_one`")
        self._pam = Pam(pam_levels(self.order, self.levels, self.center, self.range), self.labels == "gray")
        modes, spare = divmod(width(spec), self._pam.bits)
        if spare:
            raise ValueError(
                f"{self.order}-PAM takes {self._pam.bits} bits a mode, and a frame of {width(spec)} bits "
                f"does not divide by that; for {width(spec)} modes, send {width(spec) * self._pam.bits}"
            )
        return spec.derive("amplitudes", np.float32, (modes,), levels=self._pam.levels, labels=self.labels)

    def process(self, batch: Batch) -> Array:
        if ((batch.data != 0) & (batch.data != 1)).any():
            raise ValueError("its input holds values other than 0 and 1")
        return self._pam.modulate(batch.data)
