from oamflow import Batch, Sink


class NullSink(Sink):
    """Take any stream and keep nothing. Its result has `frames`."""

    def open(self) -> None:
        self._frames = 0

    def process(self, batch: Batch) -> None:
        self._frames += len(batch)

    def result(self) -> dict[str, int]:
        return {"frames": self._frames}
