"""A source and a sink that exchange batches with Python objects, for flowgraphs that run in a single process."""

from typing import Any

from oamflow import Batch, Sink, Source, Spec


class BatchSource(Source):
    """Give the `batches` of an iterator, with their own numbers and tags, as a stream whose frames fit `spec`."""

    spec: Any
    batches: Any

    def configure(self) -> Spec:
        self._unsent: Batch | None = None
        spec: Spec = self.spec
        return spec

    def read(self, count: int) -> Batch | None:
        if not (batch := self._unsent or next(self.batches, None)):
            return None
        self._unsent = batch[count:] if len(batch) > count else None
        return batch[:count]


class CallbackSink(Sink):
    """Call `callback` with each batch."""

    callback: Any

    def process(self, batch: Batch) -> None:
        self.callback(batch)
