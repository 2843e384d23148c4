import time
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Batch, Field, Source, Spec, hook
from oamflow.formats.recordings.file_list import files_read
from oamflow.formats.recordings.frames import USER_OPTIONS, Colour, ColumnChoice, FrameKind, Frames, ReadOptions
from oamflow.formats.recordings.reader import READ_OPTIONS_KEY, read_recording, spec_of


class RecordingSource(Source, replaces_sensor=True):
    """Frames from a file, a folder or a pattern, in natural order, with their counts unchanged.

    The format is told from the content. A truncated file gives its whole frames, and then fails the
    run. The first frame from each file has the tag `file`.
    """

    path: Path = Field(description="A file, a folder, or a pattern such as `run/frame*.png`.")
    pace: Literal["fast", "recorded"] = Field("fast", description="As fast as they are taken, or at their own times.")
    kind: FrameKind | None = Field(None, description="Whether a matrix is one image or a ring frame in each row.")
    dataset: str | None = Field(None, description="Which array of a file that holds several.")
    frame_axis: Literal["first", "last"] | None = Field(
        None, description="The axis of an array that counts its frames. By default last for MATLAB's images."
    )
    colour: Colour | None = Field(None, description="By default the channel with the most contrast.")
    decimal: Literal["point", "comma"] | None = Field(None, description="A CSV file's decimal mark.")
    columns: ColumnChoice | None = Field(
        None,
        description="The columns that are detectors, in order, by name or number from 1: `2-17` or `CH1-CH8,CH10`.",
    )
    raw: str | None = Field(None, description="The samples of a file with no header, such as `int16` or `Mono12p`.")
    size: tuple[PositiveInt, PositiveInt] | None = Field(
        None, description="[width, height] of raw or flattened images."
    )
    detectors: PositiveInt | None = Field(None, description="The channels of raw ring frames.")
    skip: int = Field(0, ge=0, le=2**62, description="The bytes before a raw file's first frame.")

    def configure(self) -> Spec:
        if not self.raw and (self.detectors or self.skip):
            raise ValueError("`detectors` and `skip` describe a raw file; give its sample type as `raw`")
        options = {name: getattr(self, name) for name in USER_OPTIONS if getattr(self, name)}
        self._chunks = read_recording(self.path, ReadOptions(**options, note=self.context.warn))
        self._frames, self._position = next(self._chunks), 0
        self._start: float | None = None
        if self.pace == "recorded" and self._frames.seconds is None:
            raise ValueError(f"{self.path} holds no times; leave `pace` out, and put a `throttle` behind this block")
        spec = spec_of(self._frames)
        return spec.derive(spec.kind, spec.dtype, spec.shape, **{READ_OPTIONS_KEY: options} if options else {})

    def read(self, count: int) -> Batch | None:
        if self._position == len(self._frames.data):
            try:
                self._frames, self._position = next(self._chunks), 0
            except StopIteration:
                return None
            except ValueError as error:
                self.context.fail(str(error))
                return None
        frames = self._frames
        assert frames.seq is not None
        which = slice(self._position, min(self._position + count, self._frames_due(frames)))
        self._position, seq = which.stop, frames.seq[which]
        tags = {number: frames.tags[number] for number in seq.tolist() if number in frames.tags} if frames.tags else {}
        return Batch(frames.data[which], seq, tags=tags)

    def close(self) -> None:
        self._chunks.close()

    @hook
    def files(self, parameter: str, path: Path) -> list[Path]:
        return files_read(path, ReadOptions(raw=self.raw, dataset=self.dataset))

    def _frames_due(self, frames: Frames) -> int:
        """The number of a chunk's frames whose time has come, which is all of them at the fast pace."""
        if self.pace == "fast" or frames.seconds is None:
            return len(frames.data)
        self._start = self._start or time.monotonic()
        due = np.searchsorted(frames.seconds, time.monotonic() - self._start, side="right")
        return max(self._position, int(due))
