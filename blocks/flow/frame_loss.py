import numpy as np
from scipy.special import ndtr

from oamflow import Batch, Block, Field, Spec
from oamflow.numerics.smooth_noise import noise_in_time


class FrameLoss(Block):
    """Lose or repeat frames at random, as a busy camera or a network does. Its result has `lost` and `repeated`."""

    loss: float = Field(0.0, ge=0, le=1, description="The chance that a frame is lost.")
    repeat: float = Field(0.0, ge=0, le=1, description="The chance that a frame comes twice. It needs `silent`.")
    burst: int = Field(1, ge=1, description="Frames are lost so many in a row, at the same overall rate.")
    skip: int = Field(0, ge=0, description="Lose so many frames at the start, as a receiver that joins late does.")
    silent: bool = Field(False, description="Number the frames anew, so that no gap shows what happened.")

    def configure(self, spec: Spec) -> Spec:
        if self.repeat and not self.silent:
            raise ValueError("a repeated frame needs a number of its own; set `silent`")
        self.ratio = None if self.silent else 1
        self._next_number = self._lost = self._repeated = 0
        return spec

    def process(self, batch: Batch) -> Batch:
        kept = (ndtr(noise_in_time(self.context.key, batch.seq // self.burst, 1)[:, 0]) >= self.loss) & (self.loss < 1)
        kept &= batch.seq >= self.skip
        twice = kept & (ndtr(noise_in_time(self.context.key ^ 1, batch.seq, 1)[:, 0]) < self.repeat)
        self._lost, self._repeated = self._lost + int((~kept).sum()), self._repeated + int(twice.sum())
        if not self.silent:
            return batch if kept.all() else batch[kept]
        picks = np.repeat(np.arange(len(batch)), kept.astype(int) + twice)
        numbers = self._next_number + np.arange(len(picks))
        self._next_number += len(picks)
        pairs = zip(numbers.tolist(), batch.seq[picks].tolist(), strict=True) if batch.tags else ()
        tags = {new: batch.tags[old] for new, old in pairs if old in batch.tags}
        return Batch(
            batch.data if kept.all() and not twice.any() else batch.data[picks], numbers, batch.time[picks], tags
        )

    def result(self) -> dict[str, int]:
        return {"lost": self._lost, "repeated": self._repeated}
