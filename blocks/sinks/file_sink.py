import contextlib
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oamflow import Batch, Field, Sink, Spec
from oamflow.core.files import check_writable
from oamflow.dsp.payload import Deframer


class FileSink(Sink):
    """Write bits to a file as bytes, or any other stream as its raw values.

    In bits, padding is left out and a lost frame is written as zeros, so that the rest keeps its
    place. Its result has `path`, `bytes` and `lost_frames`.
    """

    path: Path = Field(description="The file to write.")
    overwrite: bool = Field(
        False, description="Replace a file that exists, once the stream has ended. Until then it is untouched."
    )

    def configure(self, spec: Spec) -> None:
        self._deframer = Deframer() if spec.kind == "bits" else None
        check_writable(self.path, self.overwrite)

    def open(self) -> None:
        self._bytes, self._ended = 0, False
        self._target = self._writing = Path(os.path.realpath(self.path))
        self._device = self.path.exists() and not self.path.is_file()  # Or a pipe.
        if self.overwrite and self.path.is_file():
            self._writing = self._target.with_name(f"{self._target.name}.{secrets.token_hex(3)}.partial")
        self._file = self.path.open("wb") if self._device else self._writing.open("xb")

    def process(self, batch: Batch) -> None:
        written = self._file.write(self._deframer.pack(batch) if self._deframer else batch.data.data)
        self._file.flush()
        self._bytes += written

    def flush(self) -> None:
        self._file.close()
        if self._writing != self._target:
            self._writing.chmod(self._target.stat().st_mode)
            self._writing.replace(self._target)
        self._ended = True

    def close(self) -> None:
        with contextlib.suppress(OSError):  # A full disk has already failed the run.
            self._file.close()
        if self._ended or self._device:
            return
        if self._writing.stat().st_size:
            self.context.warn(f"the stream did not end; what arrived is in {self._writing}")
        else:
            self._writing.unlink()

    def result(self) -> dict[str, Any]:
        return {"path": str(self.path), "bytes": self._bytes, "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        lost = f"; {result['lost_frames']:,} lost frames" if result["lost_frames"] else ""
        return f"{result['bytes']:,} bytes for {result['path']}{lost}"
