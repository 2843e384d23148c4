"""A sweep's journal has a line of JSON for each finished trial, and lets an interrupted sweep resume."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

from pydantic import ConfigDict, TypeAdapter, ValidationError

from oamflow.core.errors import FlowgraphError, brief
from oamflow.core.json_text import to_json
from oamflow.core.outputs import writing
from oamflow.graph.text import decode
from oamflow.studies.sweep.design import Point, Sweep, Trial
from oamflow.studies.sweep.files import holds_files
from oamflow.studies.sweep.inputs import InputDigests

NAME = "journal.jsonl"
_HEADER = {"format": "oamflow sweep journal", "version": 1}
_ADVICE = "give another --output, or delete the folder to start again"
_RECORD = TypeAdapter(tuple[dict[str, str], str, dict[str, str], Trial], config=ConfigDict(allow_inf_nan=False))


class Journal:
    """An open journal, to which trials are appended."""

    def __init__(self, file: TextIO, inputs: InputDigests) -> None:
        self._file, self._inputs = file, inputs

    def begin(self, point: Point, seed: int) -> None:
        """Take the digests of a trial's input files, before it runs."""
        self._inputs.digests(point.settings, seed)

    def write(self, point: Point, trial: Trial) -> None:
        """Append a finished trial, and flush it to the file."""
        record = {"point": point.settings, "fingerprint": point.fingerprint, **asdict(trial)}
        if digests := self._inputs.to_record(point.settings, trial.seed):
            record["inputs"] = digests
        self._file.write(to_json(record) + "\n")
        self._file.flush()


@contextlib.contextmanager
def resuming(sweep: Sweep) -> Iterator[Journal]:
    """Lock a sweep's folder, add the trials in its journal to the sweep, and give that journal for more."""
    assert sweep.folder
    path, inputs = sweep.folder / NAME, InputDigests(sweep)
    with contextlib.ExitStack() as stack:
        try:
            sweep.folder.mkdir(parents=True, exist_ok=True)
            _lock(sweep.folder, stack)
            if not path.exists() and holds_files(sweep.folder):
                raise FlowgraphError("holds other files, and no sweep; give a new --output", str(sweep.folder))
            lines = _whole_lines(path) if path.exists() else []
            _restore(sweep, lines, path, inputs)
            with writing(path, overwrite=True) as fresh:  # Without a torn last line, and in one encoding.
                fresh.write("\n".join([*(lines or [to_json(_HEADER)]), ""]).encode())
            file = stack.enter_context(path.open("a", encoding="utf-8"))
        except OSError as error:
            problem = "is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise FlowgraphError(str(problem), str(error.filename or sweep.folder)) from None
        yield Journal(file, inputs)


def _lock(folder: Path, stack: contextlib.ExitStack) -> None:
    if sys.platform != "win32":
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, handle)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FlowgraphError("another sweep is running in this folder", str(folder)) from None
        except OSError:
            pass  # Some network file systems have no locks.


def _whole_lines(path: Path) -> list[str]:
    """Return a journal's lines, without a last one that a kill has cut short."""
    lines = decode(path.read_bytes(), str(path)).split("\n")
    if not lines[-1].strip() or (len(lines) > 1 and _parse(lines[-1]) is None):
        lines.pop()
    return lines


def _restore(sweep: Sweep, lines: list[str], path: Path, inputs: InputDigests) -> None:
    """Add a journal's trials to the sweep, or refuse one that is damaged or comes from another sweep."""
    header = _parse(lines[0]) if lines else _HEADER
    if not header or header.get("format") != _HEADER["format"]:
        raise FlowgraphError(f"is not a sweep's journal; {_ADVICE}", str(path))
    if header.get("version") != _HEADER["version"]:
        raise FlowgraphError(f"this oamflow reads journal version 1, not {brief(header.get('version'))}", str(path))
    known: dict[str, list[Trial]] = {}
    for number, line in enumerate(lines[1:], 2):
        if not line.strip():
            continue
        record = _parse(line) or {}
        try:
            settings, fingerprint, digests, trial = _RECORD.validate_python(
                (record.get("point"), record.get("fingerprint"), record.get("inputs", {}), record)
            )
        except ValidationError:
            raise FlowgraphError("this line is damaged; delete it to run its trial again", f"{path}:{number}") from None
        if fingerprint not in known and not _is_of_this_sweep(sweep, settings, fingerprint):
            raise FlowgraphError(f"holds a sweep of another flowgraph, seed or settings; {_ADVICE}", str(sweep.folder))
        now = inputs.digests(settings, trial.seed) if digests else {}
        if changed := [name for name, digest in digests.items() if now.get(name) != digest]:
            raise FlowgraphError(f"{changed[0]} has changed since its trials were run; {_ADVICE}", str(sweep.folder))
        known.setdefault(fingerprint, []).append(trial)
    for point in sweep.points:
        for trial in known.get(point.fingerprint, []):
            sweep.add(point, trial)


def _is_of_this_sweep(sweep: Sweep, settings: dict[str, str], fingerprint: str) -> bool:
    """Whether a recorded point's settings still give its fingerprint. The point need not be on the grid any more."""
    try:
        return set(settings) == {axis.name for axis in sweep.axes} and sweep.identify(settings)[1] == fingerprint
    except FlowgraphError:
        return False


def _parse(line: str) -> dict[str, Any] | None:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None
