"""Digests of the files that a sweep's trials read, so that it does not resume after one has changed."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from oamflow.core.errors import FlowgraphError
from oamflow.graph.block_files import named_files
from oamflow.graph.code_files import is_built_in, read_code_files
from oamflow.studies.sweep.design import Sweep
from oamflow.studies.sweep.trial import trial_outline


class _Input(NamedTuple):
    """The digest of all the files that one path stands for."""

    digest: str
    maybe_written: tuple[Path, ...] = ()  # Files that a user's block names, which it may write and not read.


class InputDigests:
    """The digests of a sweep's input files, by their paths as written. Each file is read once, when first needed."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._files: dict[Path, tuple[bytes, tuple[int, int] | None]] = {}  # Each digest, with its `_stamp`.
        # By a point's settings. It holds None where the paths depend on the seed.
        self._points: dict[tuple[tuple[str, str], ...], dict[str, _Input] | None] = {}

    def digests(self, settings: Mapping[str, str], seed: int) -> dict[str, str]:
        """Return the digest of each input of one trial."""
        return {name: each.digest for name, each in self._inputs_of(settings, seed).items()}

    def to_record(self, settings: Mapping[str, str], seed: int) -> dict[str, str]:
        """Return the `digests` for a trial that has ended, without those of files that a user's block has written."""
        return {
            name: each.digest
            for name, each in self._inputs_of(settings, seed).items()
            if all(_stamp(path) == self._files[path][1] for path in each.maybe_written)
        }

    def _inputs_of(self, settings: Mapping[str, str], seed: int) -> dict[str, _Input]:
        if (key := tuple(settings.items())) not in self._points:
            found = self._find(settings, seed)
            self._points[key] = None if found and found != self._find(settings, seed + 1) else found
        known = self._points[key]
        return self._find(settings, seed) if known is None else known

    def _find(self, settings: Mapping[str, str], seed: int) -> dict[str, _Input]:
        found = {}
        try:
            blocks = trial_outline(self._sweep.graph_at({}), settings, seed).blocks.values()
            for recipe in (each for block in blocks for each in block.with_parts()):
                for name, text in read_code_files(recipe.kind, recipe.folders)[1].items():
                    found[f"{name} in the code of {recipe.name}"] = _Input(hashlib.sha256(text).hexdigest()[:24])
                for use in named_files(recipe):
                    if not use.written:
                        found[str(use.path)] = self._input(use.paths(), not is_built_in(recipe.cls.__module__))
        except (FlowgraphError, OSError, ValueError):
            pass  # The trial will say what is wrong.
        return found

    def _input(self, paths: list[Path], maybe_written: bool) -> _Input:
        for path in paths:
            if path not in self._files:
                self._files[path] = _digest(path), _stamp(path)
        digest = hashlib.sha256(b"".join(self._files[path][0] for path in paths)).hexdigest()[:24]
        return _Input(digest, tuple(paths) * maybe_written)


def _digest(path: Path) -> bytes:
    """Return the digest of a file's content, or of the files directly in a folder. A pipe or a device has none."""
    if path.is_dir():
        return hashlib.sha256(b"".join(_digest(each) for each in sorted(path.iterdir()) if each.is_file())).digest()
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _stamp(path: Path) -> tuple[int, int] | None:
    """Return the size of a file or a folder and the time of its last change, or None if it is missing."""
    if not path.exists():
        return None
    statuses = [each.stat() for each in (path, *(os.scandir(path) if path.is_dir() else ()))]
    return sum(each.st_size for each in statuses), max(each.st_mtime_ns for each in statuses)
