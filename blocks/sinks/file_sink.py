from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oamflow import Batch, Field, Sink, Spec
from oamflow.dsp.coding.framing import Deframer


class FileSink(Sink, writes="path"):
    """Write bits to a file as bytes, or any other stream as its raw values.

    In bits, padding is left out and a lost frame is written as zeros, so that the rest keeps its
    place. Its result has `path`, `bytes`, `lost_frames`, and `partial` if the file could not take its name.
    """

    path: Path = Field(description="The file to write.")
    overwrite: bool = Field(
        False, description="Replace a file that exists, once the run has ended well. Until then it is untouched."
    )

    def configure(self, spec: Spec) -> None:
        self._deframer = Deframer() if spec.kind == "bits" else None
        self.context.check_output(self.path, self.overwrite)

    def open(self) -> None:
        self._bytes = 0
        self._file = self.context.open_output(self.path, self.overwrite, in_place=True)

    def process(self, batch: Batch) -> None:
        with self._file.appending() as stream:
            written = stream.write(self._deframer.pack(batch) if self._deframer else batch.data.data)
        self._bytes += written

    def flush(self) -> None:
        self._file.finish()

    def result(self) -> dict[str, Any]:
        return {**self._file.location(), "bytes": self._bytes, "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        lost = f"; {result['lost_frames']:,} lost frames" if result["lost_frames"] else ""
        return f"{result['bytes']:,} bytes for {result.get('partial', result['path'])}{lost}"
