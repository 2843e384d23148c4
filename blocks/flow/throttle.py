import time

from oamflow import Array, Batch, Block, Field, Frequency

_SLICE_SECONDS = 0.01


class Throttle(Block):
    """Pass frames no faster than a given rate. Blocks fused with it wait while it does."""

    live = ("rate",)

    rate: Frequency = Field(gt=0, description="Frames a second.")

    def open(self) -> None:
        self.max_batch = max(1, int(self.rate * _SLICE_SECONDS))
        self._due = 0.0  # When the next frame may go.

    def retune(self) -> None:
        self.open()

    def process(self, batch: Batch) -> Array:
        now = time.monotonic()
        # Make up for a late wake-up, but do not burst after a pause.
        self._due = max(self._due, now - _SLICE_SECONDS) if self._due else now
        time.sleep(max(0.0, self._due + (len(batch) - 1) / self.rate - now))
        self._due += len(batch) / self.rate
        return batch.data
