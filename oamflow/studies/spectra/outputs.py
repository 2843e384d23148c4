"""Spectra as JSON and CSV, and bits as bytes. Each is written as it comes, so memory does not grow."""

import contextlib
import csv
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from oamflow import Batch
from oamflow.core.files import replacing
from oamflow.core.json_text import to_json
from oamflow.core.plain import short_floats
from oamflow.dsp.payload import Deframer
from oamflow.studies.spectra.receiver import Spectra
from oamflow.studies.sweep.files import cell


class JsonFrames:
    """One object, with a frame a line."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream, self._separator = stream, "\n"
        stream.write('{"frames": [')

    def __call__(self, spectra: Spectra) -> None:
        for i, file in enumerate(spectra.files):
            frame = {
                "file": file,
                "index": int(spectra.indices[i]),
                "center": spectra.center(i),
                "amplitudes": short_floats(spectra.amplitudes[i]),
                "phases": short_floats(spectra.phases[i]),
                "strongest": spectra.strongest(i),
                "visibility": round(spectra.visibility(i), 5),
                "warnings": spectra.warnings(i),
            }
            self._stream.write(self._separator + to_json(frame))
            self._separator = ",\n"

    def end(self, fields: Mapping[str, Any]) -> None:
        self._stream.write(f"\n], {to_json(fields).removeprefix('{')}\n")


class CsvFrames:
    """A row a frame. Like `DataFile`, it makes no file, and replaces none, until it has something to write."""

    def __init__(self, path: Path, files: contextlib.ExitStack) -> None:
        self._path, self._files = path, files
        self._writer: Any = None

    def __call__(self, spectra: Spectra) -> None:
        if not self._writer:
            fresh = self._files.enter_context(replacing(self._path))
            file = fresh.open("w", encoding="utf-8", errors="backslashreplace", newline="")
            self._writer = csv.writer(self._files.enter_context(file))
            modes = range(1, spectra.amplitudes.shape[1] + 1)
            numbered = [f"{name}_{p}" for name in ("amplitude", "phase") for p in modes]
            self._writer.writerow(["file", "index", "x", "y", "strongest", "visibility", "warnings", *numbered])
        for i, file_name in enumerate(spectra.files):
            center = spectra.center(i) or (None, None)
            about = [spectra.strongest(i), round(spectra.visibility(i), 5), "; ".join(names(spectra.warnings(i)))]
            numbers = [*short_floats(spectra.amplitudes[i]), *short_floats(spectra.phases[i])]
            self._writer.writerow([cell(file_name), spectra.indices[i], *center, *about, *numbers])


class DataFile:
    """The bits of one recording after another."""

    def __init__(self, path: Path, files: contextlib.ExitStack) -> None:
        self.bytes = 0
        self.deframer = Deframer()
        self._path, self._files = path, files
        self._file: IO[bytes] | None = None

    def __call__(self, bits: Batch) -> None:
        self._file = self._file or self._files.enter_context(
            self._files.enter_context(replacing(self._path)).open("wb")
        )
        self.bytes += self._file.write(self.deframer.pack(bits))


def names(warnings: list[str]) -> list[str]:
    return [warning.partition(":")[0] for warning in warnings]
