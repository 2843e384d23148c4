"""Interpret the headers of a LabVIEW measurement file (.lvm), which describe the table under them.

A file header is followed by segments. Each segment may have its own header, whose last row names the columns.
"""

import re
from collections.abc import Iterator, Sequence

from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.recordings.tables.cells import Dialect


def is_labview(lines: Sequence[str]) -> bool:
    """Tell whether a file's first lines are those of a LabVIEW measurement file."""
    return bool(lines) and lines[0].lstrip('"').startswith("LabVIEW Measurement")


def without_special_blocks(lines: Iterator[str]) -> Iterator[str]:
    """Yield the lines, blanking the special blocks in which an application keeps its own data."""
    inside = False
    for line in lines:
        inside = inside or line.startswith("***Start_Special***")
        yield "\n" if inside else line
        inside = inside and not line.startswith("***End_Special***")


def decimal_mark(lines: Sequence[str]) -> str | None:
    """Return the decimal mark that the file header states, or None."""
    return next((found[1] for line in lines if (found := re.match(r"Decimal_Separator.([.,])", line))), None)


def first_data_row(rows: Sequence[Sequence[str]]) -> int | None:
    """Return the index of the first segment's first row of values, or None if its header is incomplete."""
    return next((i + 1 for i, row in enumerate(rows) if row and row[0] == "X_Value"), None)


def column_rows(header: Sequence[list[str]]) -> list[list[str]]:
    """Return the rows of a header that give the columns' units and names."""
    return [row for row in header if row and row[0] in ("Y_Unit_Label", "X_Value")]


def row_period(
    header: Sequence[list[str]], dialect: Dialect, columns: Sequence[int], options: ReadOptions
) -> float | None:
    """Return the seconds between rows that the header states for these columns, or None."""
    row = next((row for row in header if row and row[0] == "Delta_X"), [])
    steps = dialect.parse_or_nan([row[column] for column in columns if column < len(row)])
    if not len(steps := steps[steps > 0]):
        return None
    if steps.max() > 1.001 * steps.min():
        options.note("the channels differ in their Delta_X, but each row is read as one frame")
    return float(steps[0])
