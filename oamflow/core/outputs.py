"""Write files without losing the ones that are there. Every command and every sink writes through `OutputFile`."""

import contextlib
import errno
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from oamflow.core.files import is_device, move_to_free_name, partial_name, real


class OutputFile:
    """A file that is being written, with any companion files that belong to it.

    The file grows under a temporary name with `.partial` in it. `finish` renames it if its own name is free. Only
    `commit`, which is called when the whole run has ended well, replaces an old file. Links are followed. If the file
    cannot take its name, `failure` says why.

    `group` lists all the files for a path, the main one first, and `streams` has them open in that order. With
    `in_place`, a free name is taken at once, so that other programs can read the file as it grows.
    """

    def __init__(
        self,
        path: Path,
        overwrite: bool,
        *,
        group: Callable[[Path], list[Path]] | None = None,
        in_place: bool = False,
        permissions: int = 0o666,
    ) -> None:
        names = group(path) if group else [path]
        self.path, self._overwrite, self._permissions = names[0], overwrite, permissions
        self.failure: str | None = None
        self.streams: list[IO[bytes]] = []
        self._finished = self._broken = False
        self._targets = [real(name) for name in names]
        if group:  # The ending stays last, so that the partial files can be read as they are.
            partials = [each.name for each in group(path.with_name(partial_name(path.stem) + path.suffix))]
        else:
            partials = [partial_name(self._targets[0].name)]
        self._partials = [target.with_name(name) for target, name in zip(self._targets, partials, strict=True)]
        self._places: list[Path] = []  # Where the files are now, unless they have been discarded.
        self._sizes = [0] * len(names)  # As they were left by the last write.
        self._device = any(map(is_device, names))
        if self._device and group:
            raise ValueError(f"{path} is not an ordinary file, and others have to be written beside it")
        if self._device:
            self.streams = [path.open("wb")]
        elif not (in_place and self._create(self._targets)):
            if in_place and not overwrite:
                raise _exists_error(self.path)
            self._create_partials()

    @property
    def partial(self) -> Path | None:
        """The main file's temporary path, or None if it has its own name or was discarded."""
        return self._partials[0] if self._places == self._partials else None

    @property
    def delivered(self) -> bool:
        """Whether the file is finished and has its own name."""
        return self._finished and (self._device or self._has_own_name)

    @property
    def cut_short(self) -> bool:
        """Whether the file has its own name but was not finished."""
        return self._has_own_name and not self._finished

    @property
    def _has_own_name(self) -> bool:
        return self._places == self._targets

    def location(self) -> dict[str, str]:
        """Fields for a block's result: the `path`, and `partial` while the file has a temporary name."""
        return {"path": str(self.path)} | ({"partial": str(self.partial)} if self.partial else {})

    @contextlib.contextmanager
    def appending(self) -> Iterator[IO[bytes]]:
        """Give the main stream, to write to it or to any of `streams`. After an error `finish` does nothing."""
        if self._has_own_name and self._current_sizes() != self._sizes:
            self._places, self._broken = [], True
            raise ValueError(f"another program wrote to {self.path} during the run, so it is left as it is")
        try:
            yield self.streams[0]
            for stream in self.streams:
                stream.flush()
        except BaseException as error:
            self._broken |= isinstance(error, Exception)  # What came before Ctrl-C is still good.
            raise
        if self._has_own_name:
            self._sizes = self._current_sizes()

    @contextlib.contextmanager
    def all_or_nothing(self) -> Iterator[IO[bytes]]:
        """Like `appending`, but an error discards the file, and an OSError is given the file's name."""
        try:
            with self.appending() as stream:
                yield stream
        except BaseException as error:
            self.discard()
            if isinstance(error, OSError) and error.strerror:
                error.filename = str(self.path)
            raise

    def finish(self) -> None:
        """Close the complete file, and give it its name unless that would replace another file."""
        if self._finished or self._broken:
            return
        with self.appending():
            if self.partial and self._targets[0].exists():
                for stream in self.streams:
                    stream.flush()
                    os.fsync(stream.fileno())  # Or a power cut could take both the old file and the new.
        self.close()
        self._finished = True
        if not self.delivered:
            self._take_names()

    def commit(self, *, if_empty: bool = True) -> None:
        """Replace the old file with the finished one. Unless `if_empty`, a file of no bytes is not written."""
        if not self._finished or self.delivered or not (self._places or if_empty):
            return
        try:
            if not self._places:
                self._create_partials()
                self._close_streams()
            if self._overwrite:
                self._replace()
            else:
                self._take_names()
        except OSError as error:
            self.failure = f"{self.path}: {error.strerror}"

    def close(self) -> None:
        """Stop writing. What was written is kept, but an empty file is deleted."""
        if not self.streams:
            return
        if self._displaced():
            self._rescue()
        self._close_streams()
        with contextlib.suppress(FileNotFoundError):
            if not any(place.stat().st_size for place in self._places):
                self._delete()

    def discard(self) -> None:
        """Delete what was written."""
        self._broken = True
        self._delete()

    def _delete(self) -> None:
        places = [] if self._displaced() else self._places
        self._places = []
        self._close_streams()
        for place in places:
            place.unlink(missing_ok=True)

    def _current_sizes(self) -> list[int]:
        return [os.fstat(stream.fileno()).st_size for stream in self.streams]

    def _create(self, places: list[Path]) -> bool:
        """Create and open new files at these paths. Return False, and leave none, if a name is taken."""
        self._places = []
        try:
            for place in places:
                self.streams.append(open(place, "x+b", opener=self._opener))  # noqa: SIM115
                self._places.append(place)
        except OSError as error:
            self._delete()
            if isinstance(error, FileExistsError):
                return False
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        return True

    def _opener(self, name: str, flags: int) -> int:
        return os.open(name, flags, self._permissions)

    def _create_partials(self) -> None:
        if not self._create(self._partials):
            raise _exists_error(self._partials[0])

    def _close_streams(self) -> None:
        streams, self.streams = self.streams, []
        for stream in streams:
            with contextlib.suppress(OSError):  # What is still buffered has already failed to be written.
                stream.close()

    def _displaced(self) -> bool:
        """Whether files that were written in place have been deleted, or replaced by others."""
        if not (self.streams and self._has_own_name):
            return False
        pairs = zip(self._places, self.streams, strict=True)
        return not all(place.exists() and os.path.samestat(place.stat(), os.fstat(s.fileno())) for place, s in pairs)

    def _rescue(self) -> None:
        """Copy displaced files, which are still open, to their temporary names."""
        sources, self.streams = self.streams, []
        self._create_partials()
        for source, copy in zip(sources, self.streams, strict=True):
            with source:
                source.seek(0)
                shutil.copyfileobj(source, copy)
                copy.flush()

    def _take_names(self) -> None:
        """Move the files to their names if all are free. The main one goes last."""
        moved: list[tuple[Path, Path]] = []
        try:
            if any(target.exists() for target in self._targets):
                raise FileExistsError
            for place, target in reversed(list(zip(self._places, self._targets, strict=False))):
                move_to_free_name(place, target)
                moved.append((place, target))
            self._places = self._places and self._targets
        except FileExistsError:
            for place, target in moved:
                target.rename(place)
            if not self._overwrite:
                self.failure = f"{self.path} appeared during the run"

    def _replace(self) -> None:
        """Replace the old files, the main one first: if Windows refuses since it is open, nothing has changed."""
        for partial, target in zip(self._partials, self._targets, strict=True):
            with contextlib.suppress(OSError):  # There may be no old file, and some file systems have no modes.
                shutil.copymode(target, partial)
            partial.replace(target)
        self._places = self._targets


class Outputs:
    """The files that one block or one command writes."""

    def __init__(self) -> None:
        self.files: list[OutputFile] = []

    def open(self, path: Path, overwrite: bool, **options: Any) -> OutputFile:
        """Start an `OutputFile`, with its keyword `options`, and keep track of it."""
        self.files.append(file := OutputFile(path, overwrite, **options))
        return file

    def close(self) -> None:
        """Close every file."""
        for file in self.files:
            file.close()

    def commit(self, *, if_empty: bool = True) -> None:
        """Let every finished file replace the old one. See `OutputFile.commit`."""
        for file in self.files:
            file.commit(if_empty=if_empty)

    def broken(self) -> bool:
        """Whether a write has failed."""
        return any(file._broken for file in self.files)

    def failure(self) -> str:
        """Why any files could not take their names, or ""."""
        return "; ".join(file.failure for file in self.files if file.failure)

    def partials(self) -> dict[str, str]:
        """For each temporary file, by its path, the message for the user if the run ends now."""
        return {
            str(partial): f"{file.path} is {'unchanged' if file.path.exists() else 'not written'}; "
            f"what arrived is in {partial}"
            for file in self.files
            if (partial := file.partial)
        }


@contextlib.contextmanager
def writing(path: Path, *, overwrite: bool, permissions: int = 0o666) -> Iterator[IO[bytes]]:
    """Give a stream for a file that is written in one go: it has its name at the end, or is gone. Raises OSError."""
    file = OutputFile(path, overwrite, permissions=permissions)
    with file.all_or_nothing() as stream:
        yield stream
    try:
        file.finish()
        file.commit()
        if file.failure:
            raise OSError(0, file.failure) if overwrite else _exists_error(path)
    finally:
        if not file.delivered:
            file.discard()


def _exists_error(path: Path) -> FileExistsError:
    return FileExistsError(errno.EEXIST, "exists already", str(path))
