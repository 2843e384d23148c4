"""Read a table of text whole, however few its columns, and with none left out as a time or an index."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import Unreadable
from oamflow.formats.recordings.tables.cells import Dialect, find_plain_dialect, is_comment, is_number, read_lines
from oamflow.formats.recordings.tables.header import TableHeader, find_header


@dataclass(frozen=True)
class PlainTable:
    """A table's numbers as float64 [row, column], with its header and each row's line number, from 1."""

    values: Array
    header: TableHeader = TableHeader()
    lines: Sequence[int] = ()


def read_plain_table(path: Path) -> PlainTable:
    """Read the rows of numbers in a text file. Raise `Unreadable` at a row that is damaged."""
    lines = list(read_lines(path))
    dialect = find_plain_dialect(lines)
    rows = {number: cells for number, line in enumerate(lines, 1) if (cells := dialect.split(line))}
    numeric = [number for number, cells in rows.items() if is_number(cells[0])]
    if not numeric:
        raise Unreadable("holds no rows of numbers")
    width = Counter(len(rows[number]) for number in numeric).most_common(1)[0][0]
    data = [number for number in rows if numeric[0] <= number <= numeric[-1] and not is_comment(rows[number])]
    header = find_header([rows[number] for number in rows if number < data[0]], width, dialect)
    return PlainTable(np.stack([_parse_row(rows[number], number, width, dialect) for number in data]), header, data)


def _parse_row(cells: Sequence[str], line: int, width: int, dialect: Dialect) -> Array:
    values = dialect.parse_or_nan(cells)
    for column in np.flatnonzero(np.isnan(values)):
        raise Unreadable(f"line {line}: {brief(cells[column])} in column {column + 1} is not a number")
    if len(cells) != width:
        raise Unreadable(f"line {line}: there are {len(cells)} values, where the other rows have {width}")
    return values
