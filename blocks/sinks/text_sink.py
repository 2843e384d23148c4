from collections.abc import Mapping
from typing import Any

from oamflow import Batch, Port, Sink
from oamflow.dsp.coding.framing import Deframer


class TextSink(Sink):
    """Collect bits as UTF-8 text. Bytes that are not UTF-8 are replaced, and lost frames read as zeros.

    Its result has `text`, `bytes` and `lost_frames`.
    """

    inputs = (Port("in", "bits"),)

    def open(self) -> None:
        self._deframer, self._bytes = Deframer(), bytearray()

    def process(self, batch: Batch) -> None:
        self._bytes += self._deframer.pack(batch)

    def result(self) -> dict[str, Any]:
        text = self._bytes.decode(errors="replace")
        return {"text": text, "bytes": len(self._bytes), "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        return str(result["text"])
