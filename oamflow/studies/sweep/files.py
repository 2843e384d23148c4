"""Write JSON and CSV files that are never left half written, and in which a spreadsheet finds no formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from oamflow.core.files import is_partial
from oamflow.core.json_text import to_json
from oamflow.core.outputs import writing


def holds_files(folder: Path) -> bool:
    """Whether a folder has any file, apart from hidden ones and the partial files that a killed run leaves."""
    return folder.exists() and not all(entry.name.startswith(".") or is_partial(entry) for entry in folder.iterdir())


def write_json(path: Path, document: Any) -> None:
    """Write a document as indented JSON, in place of any old file."""
    with writing(path, overwrite=True) as file:
        file.write(to_json(document, indent=1).encode() + b"\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table as CSV, in place of any old file."""
    with writing(path, overwrite=True) as file:
        file.write(csv_lines([csv_cell(value) for value in row] for row in (header, *rows)))


def csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    """Return rows as lines of CSV in UTF-8."""
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def csv_cell(value: Any) -> Any:
    """Return a value for a CSV file. Text that a spreadsheet would take for a formula gets an apostrophe first."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
