from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oamflow import Batch, Field, Sink, Spec, hook
from oamflow.formats.recordings.writers import files_written, writer_for


class RecordingSink(Sink, writes="path"):
    """Record any stream, for `recording_source` to replay and for other programs to read.

    A journal beside the file keeps the nominal values, numbers, times and tags. The files can be read
    at any moment, so a run that is killed leaves them whole. Its result has `path`, `frames`, `lost_frames`, and
    `partial` if the recording could not take its name.
    """

    path: Path = Field(description="Its ending chooses the format: `.npy`, `.sigmf-meta`, or `.tif` for images.")
    overwrite: bool = Field(
        False, description="Replace a recording that exists, once the run has ended well. Until then it is untouched."
    )

    def configure(self, spec: Spec) -> None:
        self._spec, self._format = spec, writer_for(self.path, spec)
        for target in files_written(self.path):
            self.context.check_output(target, self.overwrite)

    def open(self) -> None:
        self._file = self.context.open_output(self.path, self.overwrite, group=files_written, in_place=True)
        with self._file.all_or_nothing():
            self._writer = self._format(self._file.streams, self._spec)

    def process(self, batch: Batch) -> None:
        with self._file.appending():
            self._writer.write(batch)

    def flush(self) -> None:
        if self._writer.frames:
            self._file.finish()

    def close(self) -> None:
        if not self._writer.frames:
            self.context.warn("no frame arrived, so nothing was recorded")
            self._file.discard()

    def result(self) -> dict[str, Any]:
        return {**self._file.location(), "frames": self._writer.frames, "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        lost = f"; {result['lost_frames']:,} lost" if result["lost_frames"] else ""
        frames, path = result["frames"], result.get("partial", result["path"])
        return f"{frames:,} frame{'s' * (frames != 1)} for {path}{lost}"

    @hook
    def files(self, parameter: str, path: Path) -> list[Path]:
        return files_written(path)
