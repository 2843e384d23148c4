from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oamflow import Batch, Field, Port, Sink, Spec, hook
from oamflow.dsp.coding import reed_solomon
from oamflow.dsp.coding.packets import FilePiece, PacketReader
from oamflow.formats.saved.received_file import ReceivedFile

from .._frame_checks import row_length

_MAX_LISTED_RANGES = 20


class PacketSink(Sink, writes="path"):
    """Decode a `packet_source`'s packets into its file, and end the stream once that is whole and checked.

    Otherwise the run fails and names the missing bytes; `path` is untouched, and what arrived is kept beside it.
    Its result has `path`, `intact`, `size`, `missing` (each range as its first byte and one past its last),
    `partial`, `packets`, `failed_packets`, `corrected_bytes` and `restored_rows`.
    """

    inputs = (Port("in", "bits"),)

    path: Path = Field(description="The file to write.")
    overwrite: bool = Field(False, description="Replace a file that exists, once the run has ended well.")

    def configure(self, spec: Spec) -> None:
        self.context.check_output(self.path, self.overwrite)
        if self.path.exists() and not self.path.is_file():
            raise ValueError(f"{self.path} is not an ordinary file, and packets may arrive in any order")
        self._reader = PacketReader(row_length(spec))

    def open(self) -> None:
        self._file: ReceivedFile | None = None
        self._intact = self._ended = False

    @hook
    def warm_up(self, batch: Batch) -> None:
        reed_solomon.decode(np.ones((1, 3), np.uint8), parity=2)

    def process(self, batch: Batch) -> None:
        for part in batch.split_at_gaps():
            if not self._ended:
                self._write(self._reader.feed(part.data.astype(np.uint8, copy=False), int(part.seq[0])))

    def flush(self) -> None:
        if not self._ended:
            self._write(self._reader.finish())
        if not self._ended:
            self._ended = True
            self.context.fail(f"{self.path} is not written: {self._describe_missing()}")

    def close(self) -> None:
        if self._file and not self._ended:
            self.context.warn(f"the stream did not end; {self._describe_missing()}")

    def result(self) -> dict[str, Any]:
        file, reader = self._file, self._reader
        return {
            "path": str(self.path),
            "intact": self._intact,
            "size": file and file.size,
            "missing": file.missing if file else [[0, None]],
            "partial": file and file.output.location().get("partial"),
            "packets": reader.packets,
            "failed_packets": reader.failed,
            "corrected_bytes": reader.corrected,
            "restored_rows": reader.erased,
        }

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        repairs = "{corrected_bytes:,} bytes corrected and {restored_rows:,} lost rows restored".format(**result)
        if result["intact"]:
            return f"{result['partial'] or result['path']} is intact: {result['size']:,} bytes, with {repairs}"
        return (
            f"{result['path']} did not arrive: {result['packets']:,} good and {result['failed_packets']:,} bad packets"
        )

    def _write(self, pieces: Iterable[FilePiece]) -> None:
        for piece in pieces:
            if not (file := self._file):
                output = self.context.open_output(self.path, self.overwrite)
                file = self._file = ReceivedFile(output, piece.size, piece.digest)
            if (piece.digest, piece.size) != (file.digest, file.size):
                self.context.warn("packets of another file were ignored")
                continue
            file.add(piece.offset, piece.data)
            if not file.missing:
                self._deliver(file)
                return

    def _deliver(self, file: ReceivedFile) -> None:
        self._intact, self._ended = file.finish_if_intact(), True
        if self._intact:
            self.context.finish()
        else:
            file.missing = [(0, file.size)]
            self.context.fail(
                f"{self.path} is not written: every packet arrived, but not the file that they promised, "
                f"which may have changed while it was sent. They are in {file.output.partial}"
            )

    def _describe_missing(self) -> str:
        if not (file := self._file):
            return "no packet could be decoded, so every byte is missing"
        ranges = ", ".join(f"{start}-{end - 1}" for start, end in file.missing[:_MAX_LISTED_RANGES])
        more = f" and {len(file.missing) - _MAX_LISTED_RANGES:,} more ranges" * (len(file.missing) > _MAX_LISTED_RANGES)
        rest = f". The rest are in their places in {file.output.partial}" * (file.missing != [(0, file.size)])
        return f"of its {file.size} bytes, {ranges}{more} are missing{rest}"
