import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Proportion, Spec
from oamflow.numerics.smooth_noise import noise_in_time

from .._frame_checks import row_length


class ProfileNoise(Block):
    """Add white noise to a restored profile, as the paper's radial results suggest that it did.

    A real sensor has its noise on the pixels, where integration averages it. The clean peak is taken as
    twice the restored profile's maximum, which it is for matched phases or `subtract: half_max`.
    """

    inputs = (Port("in", "profile"),)
    outputs = (Port("out", "profile"),)
    stateless = True
    live = ("noise",)

    noise: Proportion = Field(0.0, ge=0, description="The noise's standard deviation over the clean profile's peak.")

    def configure(self, spec: Spec) -> Spec:
        return spec.derive("profile", np.float32, (row_length(spec),))

    def process(self, batch: Batch) -> Array:
        peaks = 2 * batch.data.max(axis=1, keepdims=True)
        return np.asarray(
            batch.data + self.noise * peaks * noise_in_time(self.context.key, batch.seq, batch.data.shape[1])
        )
