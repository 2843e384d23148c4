"""The base class of the blocks that end in a simulated camera."""

from collections.abc import Iterable

import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Proportion, freeze
from oamflow.optics.sensors.readout import Readout, read_out

from ._electronics import SATURATED, count_range


class CameraElectronics(Block):
    """Turns the mean intensity on each pixel into noisy counts."""

    outputs = (Port("out", "image"),)
    stateless = True
    live = ("noise", "exposure", "read_noise")

    bits: int = Field(12, ge=1, le=16, description="Bit depth.")
    exposure: float = Field(
        0.8, gt=0, description="How far from black to saturation the brightest frame that can be sent reaches."
    )
    black_level: float | None = Field(None, ge=0, description="Counts in the dark. By default 1/16 of the range.")
    saturation: int | None = Field(None, ge=1, description="Counts at a full well. By default the highest code.")
    noise: Proportion = Field(
        0.0, ge=0, description="White noise on each pixel: its standard deviation over the clean frame's peak."
    )
    shot_noise: bool = Field(False, description="Count electrons, with Poisson statistics.")
    read_noise: float = Field(0.0, ge=0, description="Standard deviation, in electrons.")
    full_well: float = Field(10_000.0, gt=0, description="Electrons at saturation.")

    def _set_readout(self, peak: float) -> None:
        """Set the gain so that the intensity `peak` reaches the `exposure`."""
        black, top = count_range(self.bits, self.black_level, self.saturation)
        electron = (top - black) / self.full_well
        gain = self.exposure * (top - black) / peak
        self._readout = Readout(gain, black, top, self.noise, self.read_noise * electron, self.shot_noise * electron)

    def _read_out(self, batch: Batch, frames: Iterable[tuple[Array, float, float]]) -> Array:
        """The batch's images. `frames` gives each noiseless intensity [y, x], its peak, and a background to add."""
        images = self.context.allocate(len(batch))
        key = np.uint64(self.context.key)
        for i, (clean, peak, background) in enumerate(frames):
            if self._readout.saturates(peak + background):
                self.context.warn(SATURATED)
            levels = np.array([background]), np.array([peak])
            read_out(clean.reshape(1, -1), *levels, batch.seq[i : i + 1], key, self._readout, images[i].reshape(1, -1))
        return freeze(images)
