from oamflow import Batch, Block, Field


class Head(Block):
    """Pass the first frames and end the stream. Blocks that feed nothing else then stop too."""

    frames: int = Field(ge=1, description="The number of frames to pass.")

    def open(self) -> None:
        self._left = self.frames

    def process(self, batch: Batch) -> Batch:
        batch = batch[: self._left]
        self._left -= len(batch)
        if not self._left:
            self.context.finish()
        return batch
