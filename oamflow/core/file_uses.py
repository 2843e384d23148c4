"""Find an output file that is also an input or another output, so that a run is refused before it destroys one."""

import contextlib
import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from oamflow.core.files import is_device


@dataclass(frozen=True)
class FileUse:
    """A path that a run reads or, if `written`, writes.

    `user` is the block or the option that was given the path, and `where` its place in a flowgraph. `expand` lists the
    files that the path stands for, if they may be more than itself. `host` is set for a path on another machine.
    """

    user: str
    path: Path
    written: bool = False
    expand: Callable[[Path], list[Path]] | None = None
    host: str | None = None
    where: str = ""

    def paths(self) -> list[Path]:
        """The files that the path stands for, or just the path if they cannot be listed. Opening it will say why."""
        with contextlib.suppress(OSError, ValueError):
            if self.expand and (self.written or not self.host):
                return self.expand(self.path)
        return [self.path]


def find_clash(uses: Sequence[FileUse]) -> tuple[FileUse, str] | None:
    """The first output that is also an input or another output, by any path or link, and the reason to refuse it."""
    outputs: dict[Hashable, tuple[FileUse, Path]] = {}
    for use, path in _ordinary_files(use for use in uses if use.written):
        other, other_path = outputs.setdefault(_identity(path, use.host), (use, path))
        if other is not use:
            return use, f"{_describe(path, other_path)} is also written by {other.user}; they need files of their own"
    if not any(use.host or os.path.exists(path) for use, path in outputs.values()):  # noqa: PTH110
        return None  # A new file is no input, so large folders need not be listed.
    for reader, read_path in _ordinary_files(use for use in uses if not use.written):
        if (found := outputs.get(_identity(read_path, reader.host))) and (reader.host or read_path.exists()):
            use, path = found
            return use, f"{_describe(path, read_path)} is an input of this run, for {reader.user}; choose another name"
    return None


def _ordinary_files(uses: Iterable[FileUse]) -> list[tuple[FileUse, Path]]:
    return [(use, path) for use in uses for path in use.paths() if not _is_shared(path, use.host)]


def _is_shared(path: Path, host: str | None) -> bool:
    """Whether a path is a device or a pipe, which any number of blocks may use."""
    with contextlib.suppress(OSError, ValueError):
        return path.is_relative_to("/dev") if host else is_device(path)
    return True  # Whoever opens it will say what is wrong with it.


def _identity(path: Path, host: str | None) -> Hashable:
    """A key that is equal for every path to one file. Another host's files are compared by their paths alone."""
    if host:
        return host, os.path.abspath(path)  # noqa: PTH100
    with contextlib.suppress(OSError):
        if (status := path.stat()).st_ino:  # Some network file systems give every file 0.
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _describe(path: Path, other: Path) -> str:
    return str(path) if path == other else f"{path}, which is {other},"
