"""Spectra as JSON and CSV, and bits as bytes. Each is written as it comes, so memory does not grow."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from oamflow import Batch
from oamflow.core.json_text import to_json
from oamflow.core.outputs import OutputFile, Outputs
from oamflow.dsp.coding.framing import Deframer
from oamflow.numerics.rounding import short_floats
from oamflow.studies.spectra.receiver import Spectra
from oamflow.studies.sweep.files import csv_cell, csv_lines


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


class _Growing:
    """It makes no file, and replaces none, until it has something to write."""

    def __init__(self, outputs: Outputs, path: Path, overwrite: bool) -> None:
        self.file: OutputFile | None = None
        self._open = functools.partial(outputs.open, path, overwrite)

    def _write(self, data: bytes | memoryview) -> int:
        self.file = self.file or self._open()
        try:
            with self.file.appending() as stream:
                return stream.write(data)
        except OSError as error:
            error.filename = str(self.file.path)
            raise


class CsvFrames(_Growing):
    """A row a frame."""

    def __call__(self, spectra: Spectra) -> None:
        rows: list[list[Any]] = []
        if not self.file:
            modes = range(1, spectra.amplitudes.shape[1] + 1)
            numbered = [f"{name}_{p}" for name in ("amplitude", "phase") for p in modes]
            rows.append(["file", "index", "x", "y", "strongest", "visibility", "warnings", *numbered])
        for i, file_name in enumerate(spectra.files):
            center = spectra.center(i) or (None, None)
            about = [spectra.strongest(i), round(spectra.visibility(i), 5), "; ".join(names(spectra.warnings(i)))]
            numbers = [*short_floats(spectra.amplitudes[i]), *short_floats(spectra.phases[i])]
            rows.append([csv_cell(file_name), spectra.indices[i], *center, *about, *numbers])
        self._write(csv_lines(rows))


class DataFile(_Growing):
    """The bits of one recording after another."""

    def __init__(self, outputs: Outputs, path: Path, overwrite: bool) -> None:
        super().__init__(outputs, path, overwrite)
        self.bytes = 0
        self.deframer = Deframer()

    def __call__(self, bits: Batch) -> None:
        self.bytes += self._write(self.deframer.pack(bits))


def names(warnings: list[str]) -> list[str]:
    return [warning.partition(":")[0] for warning in warnings]
