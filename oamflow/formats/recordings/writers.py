"""Write a stream so that its files can be read after every batch, and so after a kill."""

import io
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.stream import Array, Batch, Spec
from oamflow.formats.recordings import journal
from oamflow.formats.recordings.signals import sigmf

_NPY_HEADER = 512  # Room for any shape, so that the header can be rewritten in place.


class Writer:
    """A recording and its journal, in empty files that are open as `files_written` lists them."""

    def __init__(self, files: Sequence[IO[bytes]], spec: Spec) -> None:
        self.frames = 0
        self._spec = spec
        *self._files, self._journal = files
        _put(self._journal, journal.to_json(journal.describe(spec)))
        self._start()

    def write(self, batch: Batch) -> None:
        self._append(batch.data.astype(batch.data.dtype.newbyteorder("<"), copy=False))
        self.frames += len(batch)
        _put(self._journal, journal.entries(batch))

    def _start(self) -> None:
        raise NotImplementedError

    def _append(self, frames: Array) -> None:
        raise NotImplementedError


class Npy(Writer):
    """The header counts only frames that are already on disk."""

    def _start(self) -> None:
        self._count(0)

    def _append(self, frames: Array) -> None:
        self._files[0].seek(0, io.SEEK_END)
        _put(self._files[0], frames.data)
        self._count(self.frames + len(frames))

    def _count(self, frames: int) -> None:
        fields = {"descr": self._spec.dtype.newbyteorder("<").str, "fortran_order": False}
        text = repr(fields | {"shape": (frames, *self._spec.shape)}).ljust(_NPY_HEADER - 11) + "\n"
        self._files[0].seek(0)
        _put(self._files[0], np.lib.format.magic(1, 0) + struct.pack("<H", len(text)) + text.encode())


class Sigmf(Writer):
    """The data file grows by whole frames before they are written, since other readers refuse a part of one."""

    def _start(self) -> None:
        _put(self._files[0], journal.to_json(sigmf.metadata(self._spec), indent=1))

    def _append(self, frames: Array) -> None:
        self._files[1].truncate(self._files[1].tell() + frames.nbytes)
        _put(self._files[1], frames.data)


class Tiff(Writer):
    """BigTIFF, since a stream soon passes 4 GiB. A page is linked in only after it is written."""

    def _start(self) -> None:
        import tifffile

        self._file: Any = _LinkLast(self._files[0])
        self._tiff = tifffile.TiffWriter(self._file, bigtiff=True, byteorder="<")
        self._file.commit()

    def _append(self, frames: Array) -> None:
        for frame in frames:
            self._tiff.write(frame, photometric="minisblack", metadata=None, software="oamflow")
            self._file.commit()


class _LinkLast:
    """A file in which changes to what was committed wait for the next commit. tifffile links a page in first."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._committed = file, 0
        self._changes: list[tuple[int, bytes]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def fileno(self) -> int:
        """With it, NumPy would write the pixels itself, and not say why if that failed."""
        raise io.UnsupportedOperation

    def write(self, data: bytes) -> int:
        if self._file.tell() >= self._committed:
            return self._file.write(data)
        self._changes.append((self._file.tell(), bytes(data)))
        self._file.seek(len(data), io.SEEK_CUR)
        return len(data)

    def commit(self) -> None:
        self._file.flush()
        for position, data in self._changes:
            self._file.seek(position)
            _put(self._file, data)
        self._changes.clear()
        self._committed = self._file.seek(0, io.SEEK_END)


_BY_SUFFIX: dict[str, type[Writer]] = {".npy": Npy, ".tif": Tiff, ".tiff": Tiff, sigmf.META: Sigmf, sigmf.DATA: Sigmf}


def writer_for(path: Path, spec: Spec) -> type[Writer]:
    if not (writer := _BY_SUFFIX.get(path.suffix.lower())):
        raise ValueError(f"{path.name} names no format; end it in .npy, .tif or {sigmf.META}")
    if writer is Tiff and (spec.kind != "image" or len(spec.shape) != 2):
        raise ValueError(f"TIFF holds images, not {spec}; use .npy or {sigmf.META}")
    return writer


def files_written(path: Path) -> list[Path]:
    """The one to name when replaying comes first, and the journal last."""
    if _BY_SUFFIX.get(path.suffix.lower()) is Sigmf:
        return [meta := path.with_suffix(sigmf.META), path.with_suffix(sigmf.DATA), journal.beside(meta)]
    return [path, journal.beside(path)]


def _put(file: IO[bytes], data: bytes | memoryview) -> None:
    file.write(data)
    file.flush()
