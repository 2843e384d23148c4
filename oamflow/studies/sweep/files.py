"""Write results so that a kill leaves no half file, and a spreadsheet runs no formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from oamflow.core.files import is_partial
from oamflow.core.json_text import to_json
from oamflow.core.outputs import writing


def holds_files(folder: Path) -> bool:
    """Hidden ones, such as a file manager leaves, do not count, nor do partial ones, such as a kill leaves."""
    return folder.exists() and not all(entry.name.startswith(".") or is_partial(entry) for entry in folder.iterdir())


def write_json(path: Path, document: Any) -> None:
    with writing(path, overwrite=True) as file:
        file.write(to_json(document, indent=1).encode() + b"\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with writing(path, overwrite=True) as file:
        file.write(csv_lines([csv_cell(value) for value in row] for row in (header, *rows)))


def csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def csv_cell(value: Any) -> Any:
    """A value for a CSV file, in which text stays text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
