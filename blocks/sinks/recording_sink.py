import contextlib
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oamflow import Batch, Field, Sink, Spec
from oamflow.core.files import check_writable
from oamflow.formats.writers import writer_for


class RecordingSink(Sink):
    """Record any stream, for `recording_source` to replay and for other programs to read.

    A journal beside the file keeps the nominal values, numbers, times and tags. The files can be read
    at any moment, so a run that is killed leaves them whole. Its result has `path`, `frames` and `lost_frames`.
    """

    path: Path = Field(description="Its ending chooses the format: `.npy`, `.sigmf-meta`, or `.tif` for images.")
    overwrite: bool = Field(
        False, description="Replace a recording that exists, once the stream has ended. Until then it is untouched."
    )

    def configure(self, spec: Spec) -> None:
        self._spec, self._format = spec, writer_for(self.path, spec)
        self._targets = self._format.files(self.path)
        for target in self._targets:
            check_writable(target, self.overwrite)

    def open(self) -> None:
        path = self.path
        if self.overwrite and any(target.exists() for target in self._targets):
            path = path.with_stem(f"{path.stem}.{secrets.token_hex(3)}.partial")
        self._files, self._ended = self._format.files(path), False
        self._writer = self._format(path, self._spec)

    def process(self, batch: Batch) -> None:
        self._writer.write(batch)

    def flush(self) -> None:
        self._writer.close()
        if self._writer.frames:
            for written, target in zip(self._files, self._targets, strict=True):
                written.replace(target)
            self._ended = True

    def close(self) -> None:
        with contextlib.suppress(OSError):  # A full disk has already failed the run.
            self._writer.close()
        if not self._writer.frames:
            self.context.warn("no frame arrived, so nothing was recorded")
            for written in self._files:
                written.unlink()
        elif not self._ended:
            self.context.warn(f"the stream did not end; what arrived is in {self._files[0]}")

    def result(self) -> dict[str, Any]:
        return {"path": str(self._targets[0]), "frames": self._writer.frames, "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        lost = f"; {result['lost_frames']:,} lost" if result["lost_frames"] else ""
        return f"{result['frames']:,} frame{'s' * (result['frames'] != 1)} for {result['path']}{lost}"
