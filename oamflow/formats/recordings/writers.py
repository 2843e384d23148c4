"""Write a stream to a recording that is readable after every batch, even if the process is then killed."""

import io
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.stream import Array, Batch, Spec
from oamflow.formats.recordings import journal
from oamflow.formats.recordings.signals import sigmf

_NPY_HEADER_BYTES = 512  # Room for any shape, so that the header can be rewritten in place.


class RecordingWriter:
    """Writes frames and their journal. `frames` counts the frames written so far.

    `files` are empty and open for writing, in the order that `files_written` lists them.
    """

    def __init__(self, files: Sequence[IO[bytes]], spec: Spec) -> None:
        self.frames = 0
        self._spec = spec
        *self._files, self._journal = files
        _write_and_flush(self._journal, journal.json_line(journal.spec_to_fields(spec)))
        self._start()

    def write(self, batch: Batch) -> None:
        """Append a batch's frames to the recording, and then its entries to the journal."""
        self._append(batch.data.astype(batch.data.dtype.newbyteorder("<"), copy=False))
        self.frames += len(batch)
        _write_and_flush(self._journal, journal.encode_batch(batch))

    def _start(self) -> None:
        """Write whatever the format needs before the first frame."""
        raise NotImplementedError

    def _append(self, frames: Array) -> None:
        """Write little-endian [frame, ...] data, and flush it."""
        raise NotImplementedError


class NpyWriter(RecordingWriter):
    """Writes a .npy file. The header is updated after each batch, so it counts only frames that are in the file."""

    def _start(self) -> None:
        self._write_header(0)

    def _append(self, frames: Array) -> None:
        self._files[0].seek(0, io.SEEK_END)
        _write_and_flush(self._files[0], frames.data)
        self._write_header(self.frames + len(frames))

    def _write_header(self, frames: int) -> None:
        fields = {"descr": self._spec.dtype.newbyteorder("<").str, "fortran_order": False}
        text = repr(fields | {"shape": (frames, *self._spec.shape)}).ljust(_NPY_HEADER_BYTES - 11) + "\n"
        self._files[0].seek(0)
        _write_and_flush(self._files[0], np.lib.format.magic(1, 0) + struct.pack("<H", len(text)) + text.encode())


class SigmfWriter(RecordingWriter):
    """Writes a SigMF pair of files.

    The data file is extended by whole frames before they are written, because other readers refuse a partial frame.
    """

    def _start(self) -> None:
        _write_and_flush(self._files[0], journal.json_line(sigmf.make_metadata(self._spec), indent=1))

    def _append(self, frames: Array) -> None:
        self._files[1].truncate(self._files[1].tell() + frames.nbytes)
        _write_and_flush(self._files[1], frames.data)


class TiffWriter(RecordingWriter):
    """Writes a BigTIFF file, since a stream soon passes 4 GiB. A page is linked in only after it is written."""

    def _start(self) -> None:
        import tifffile

        self._file: Any = _DeferredOverwriteFile(self._files[0])
        self._tiff = tifffile.TiffWriter(self._file, bigtiff=True, byteorder="<")
        self._file.commit()

    def _append(self, frames: Array) -> None:
        for frame in frames:
            self._tiff.write(frame, photometric="minisblack", metadata=None, software="oamflow")
            self._file.commit()


class _DeferredOverwriteFile:
    """Wraps a file so that appends happen at once, but writes over committed bytes wait for `commit`.

    tifffile links a page into the file before it writes the page. Deferring the link keeps the file valid throughout.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._committed = file, 0
        self._overwrites: list[tuple[int, bytes]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def fileno(self) -> int:
        """Refuse to give a descriptor.

        With one, NumPy would write the pixels itself and hide the cause of a failure.
        """
        raise io.UnsupportedOperation

    def write(self, data: bytes) -> int:
        if self._file.tell() >= self._committed:
            return self._file.write(data)
        self._overwrites.append((self._file.tell(), bytes(data)))
        self._file.seek(len(data), io.SEEK_CUR)
        return len(data)

    def commit(self) -> None:
        """Flush the appended bytes, and then apply the deferred overwrites."""
        self._file.flush()
        for position, data in self._overwrites:
            self._file.seek(position)
            _write_and_flush(self._file, data)
        self._overwrites.clear()
        self._committed = self._file.seek(0, io.SEEK_END)


_WRITERS: dict[str, type[RecordingWriter]] = {
    ".npy": NpyWriter,
    ".tif": TiffWriter,
    ".tiff": TiffWriter,
    sigmf.META_SUFFIX: SigmfWriter,
    sigmf.DATA_SUFFIX: SigmfWriter,
}


def writer_for(path: Path, spec: Spec) -> type[RecordingWriter]:
    """Choose the writer by the path's suffix. Raise ValueError if there is none, or if it cannot hold this spec."""
    if not (writer := _WRITERS.get(path.suffix.lower())):
        raise ValueError(f"{path.name} names no format; end it in .npy, .tif or {sigmf.META_SUFFIX}")
    if writer is TiffWriter and (spec.kind != "image" or len(spec.shape) != 2):
        raise ValueError(f"TIFF holds images, not {spec}; use .npy or {sigmf.META_SUFFIX}")
    return writer


def files_written(path: Path) -> list[Path]:
    """List the files of a recording at `path`. The one to replay comes first, and the journal last."""
    if _WRITERS.get(path.suffix.lower()) is SigmfWriter:
        return [
            meta := path.with_suffix(sigmf.META_SUFFIX),
            path.with_suffix(sigmf.DATA_SUFFIX),
            journal.journal_path(meta),
        ]
    return [path, journal.journal_path(path)]


def _write_and_flush(file: IO[bytes], data: bytes | memoryview) -> None:
    file.write(data)
    file.flush()
