from typing import Any

from oamflow import Batch, Field, Sink, Spec
from oamflow.core.stream import blank_batch
from oamflow.core.units import SIZE, Size


class ArraySink(Sink):
    """Collect any stream in memory, for scripts and notebooks.

    Its result has `data`, whose first axis counts the frames, and `seq`, their numbers.
    """

    limit: Size = Field(2**30, gt=0, le=2**31, description="A stream larger than this fails the run.")

    def configure(self, spec: Spec) -> None:
        self._batches, self._bytes = [blank_batch(spec)[:0]], 0

    def process(self, batch: Batch) -> None:
        self._bytes += batch.data.nbytes + batch.seq.nbytes
        if self._bytes > self.limit:
            raise ValueError(f"the stream has passed its `limit` of {SIZE.format(self.limit)}; put a `head` before it")
        self._batches.append(batch)

    def result(self) -> dict[str, Any]:
        batch = Batch.concatenate(self._batches)
        return {"data": batch.data, "seq": batch.seq}
