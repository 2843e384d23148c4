from typing import Any

from oamflow import Batch, Field, Sink, Size, Spec, format_quantity


class ArraySink(Sink):
    """Collect any stream in memory, for scripts and notebooks.

    Its result has `data`, whose first axis counts the frames, and `seq`, their numbers.
    """

    limit: Size = Field(2**30, gt=0, le=2**31, description="A stream larger than this fails the run.")

    def configure(self, spec: Spec) -> None:
        self._batches, self._bytes = [Batch.empty(spec)], 0

    def process(self, batch: Batch) -> None:
        self._bytes += batch.data.nbytes + batch.seq.nbytes
        if self._bytes > self.limit:
            raise ValueError(
                f"the stream has passed its `limit` of {format_quantity(self.limit, Size)}; put a `head` before it"
            )
        self._batches.append(batch)

    def result(self) -> dict[str, Any]:
        batch = Batch.concatenate(self._batches)
        return {"data": batch.data, "seq": batch.seq}
