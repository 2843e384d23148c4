"""Write results so that a kill leaves no half file, and a spreadsheet runs no formula."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from oamflow.core.files import replacing
from oamflow.core.json_text import to_json


def holds_files(folder: Path) -> bool:
    """Hidden ones, such as a file manager leaves, do not count."""
    return folder.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir())


def write_json(path: Path, document: Any) -> None:
    with replacing(path) as fresh:
        fresh.write_text(to_json(document, indent=1) + "\n", "utf-8")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as fresh, fresh.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows([cell(value) for value in row] for row in (header, *rows))


def cell(value: Any) -> Any:
    """A value for a CSV file, in which text stays text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
