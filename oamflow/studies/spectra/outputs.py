"""Write spectra as JSON or CSV, and bits as bytes. Each batch is written as it comes, so memory does not grow."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from oamflow import Batch
from oamflow.core.json_text import to_json
from oamflow.core.outputs import OutputFile, Outputs
from oamflow.dsp.coding.framing import Deframer
from oamflow.numerics.rounding import short_floats
from oamflow.studies.spectra.batch import SpectraBatch
from oamflow.studies.sweep.files import csv_cell, csv_lines


class JsonWriter:
    """Writes one JSON object to a text stream, with a line for each entry of its `frames`."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream, self._separator = stream, "\n"
        stream.write('{"frames": [')

    def write(self, batch: SpectraBatch) -> None:
        """Add these frames to `frames`."""
        for row, file in enumerate(batch.files):
            frame = {
                "file": file,
                "index": int(batch.output.seq[row]),
                "center": batch.center(row),
                **batch.json_fields(row),
                **batch.figures(row),
                "warnings": batch.warnings(row),
            }
            self._stream.write(self._separator + to_json(frame))
            self._separator = ",\n"

    def end(self, fields: Mapping[str, Any]) -> None:
        """Write the object's other fields, and close it."""
        self._stream.write(f"\n], {to_json(fields).removeprefix('{')}\n")


class _LazyFile:
    """An output file that is not created, and so replaces nothing, until there is something to write."""

    def __init__(self, outputs: Outputs, path: Path, overwrite: bool) -> None:
        self.file: OutputFile | None = None
        self._open = functools.partial(outputs.open, path, overwrite)

    def _append(self, data: bytes | memoryview) -> int:
        self.file = self.file or self._open()
        try:
            with self.file.appending() as stream:
                return stream.write(data)
        except OSError as error:
            error.filename = str(self.file.path)
            raise


class CsvWriter(_LazyFile):
    """Writes a CSV file with a row for each frame's spectrum."""

    def write(self, batch: SpectraBatch) -> None:
        """Add these frames' rows, after the header if they are the first."""
        rows: list[list[Any]] = []
        if not self.file:
            numbered = [f"{name}_{mode}" for name in (batch.SIZE_NAME, "phase") for mode in batch.modes]
            rows.append(["file", "index", "x", "y", *batch.figures(0), "warnings", *numbered])
        for row, file in enumerate(batch.files):
            place = [csv_cell(file), batch.output.seq[row], *(batch.center(row) or (None, None))]
            spectrum = [*short_floats(batch.sizes[row]), *short_floats(batch.phases[row])]
            rows.append([*place, *batch.figures(row).values(), "; ".join(batch.warning_names(row)), *spectrum])
        self._append(csv_lines(rows))


class PayloadWriter(_LazyFile):
    """Writes decoded bits to a file as bytes, and counts those `bytes`."""

    def __init__(self, outputs: Outputs, path: Path, overwrite: bool) -> None:
        super().__init__(outputs, path, overwrite)
        self.bytes = 0
        self.deframer = Deframer()

    def write(self, bits: Batch) -> None:
        """Add the whole bytes that these frames of bits complete."""
        self.bytes += self._append(self.deframer.pack(bits))
