from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow import Batch, Port, Sink, Spec, hook
from oamflow.dsp.coding import ramp


class RampSink(Sink):
    """Read every value that a `ramp_source` gave, and fail the run at one that is wrong.

    Its result has `frames`, `bytes`, `wrong_values` and `lost_frames`.
    """

    inputs = (Port("in", "samples"),)

    def configure(self, spec: Spec) -> None:
        if spec.dtype != np.float32 or len(spec.shape) != 1:
            raise ValueError(f"a ramp is rows of float32, not {spec}")
        self._spec, self._frames, self._wrong = spec, 0, 0

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.process(batch)

    def process(self, batch: Batch) -> None:
        self._frames += len(batch)
        for part in batch.split_at_gaps():
            self._wrong += ramp.count_wrong(int(part.seq[0]), part.data)
        if self._wrong:
            self.context.fail(f"{self._wrong:,} values are wrong in frames {batch.seq[0]:,} to {batch.seq[-1]:,}")

    def result(self) -> dict[str, int]:
        size = self._frames * self._spec.frame_bytes
        return {"frames": self._frames, "bytes": size, "wrong_values": self._wrong, "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        lost = f"; {result['lost_frames']:,} lost frames" if result["lost_frames"] else ""
        return f"{result['wrong_values']:,} of {result['bytes'] // 4:,} values wrong{lost}"
