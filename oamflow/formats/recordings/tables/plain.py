"""Read a table of text whole, however few its columns.

Unlike a recording's table, no row or column is taken for a time or an index, so a steady ramp keeps all its values.
"""

import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import Unreadable
from oamflow.formats.recordings.tables.cells import (
    Dialect,
    find_plain_dialect,
    is_comment,
    is_missing,
    is_number,
    is_numeral,
    read_lines,
)
from oamflow.formats.recordings.tables.header import find_header

_NUMBER_AND_TEXT = re.compile(r"\s*[-+]?[\d.,]*\d[ ,;]?[^\d\s:/.,-]")


@dataclass(frozen=True)
class PlainTable:
    """The numbers of a table, and the text above them."""

    values: Array  # float64 [row, column], with NaN for a missing value and in a column of text.
    lines: Array  # Each row's line number in the file, from 1. Zeros if the file is not text.
    header: Sequence[Sequence[str]] = ()  # The rows above the numbers that have a cell for each column.
    heading: str = ""  # The last line of text above the numbers.


def read_plain_table(path: Path) -> PlainTable:
    """Read the rows of numbers in a text file, without titles, comments or blank lines.

    Raise `Unreadable` at a cell that is not a number, or a row of another length.
    """
    lines = list(read_lines(path))
    dialect = find_plain_dialect(lines)
    rows = {number: _all_cells(line, dialect) for number, line in enumerate(lines, 1) if line.strip().strip('"')}
    numbers = _data_lines({number: row for number, row in rows.items() if row and not is_comment(row)})
    above = {number: row for number in rows if number < numbers[0] and (row := dialect.split(lines[number - 1]))}
    titles = [rows[number] for number in above]
    data = {number: rows[number] for number in numbers if rows[number] not in titles}
    values = _parse_rows(data, dialect)
    header = find_header(list(above.values()), _filled_width(values), dialect)
    return PlainTable(values, np.array(list(data)), header.rows, lines[max(above) - 1].strip() if above else "")


def _all_cells(line: str, dialect: Dialect) -> list[str]:
    """Split a line into cells, keeping the empty ones at its end."""
    return dialect.split(line.rstrip("\n") + (dialect.delimiter or " ") + "end")[:-1] or [line]


def _data_lines(rows: Mapping[int, list[str]]) -> list[int]:
    """List the lines from the first row of data to the last. A damaged or empty row next to them is one of them."""
    lines = list(rows)
    counts = [sum(map(is_number, filter(str.strip, row[:: 1 + len(row) // 48]))) for row in rows.values()]
    if not any(counts):
        raise Unreadable("holds no rows of numbers; write them with no units or brackets, under any header")
    usual = statistics.median_high(filter(None, counts))
    led_by_number = [is_number(row[0]) or is_missing(row[0]) for row in rows.values()]
    full = [i for i, count in enumerate(counts) if count >= usual]
    full = [i for i in full if led_by_number[i]] or full  # Otherwise each row starts with a date or a name.
    start, stop = full[0], full[-1] + 1
    while start and led_by_number[start - 1] and not _is_header(rows[lines[start - 1]]):
        start -= 1
    stop = max([stop, *(i + 1 for i in range(stop, len(lines)) if led_by_number[i] and counts[i])])
    while stop < len(lines) and led_by_number[stop]:
        stop += 1
    return lines[start:stop]


def _is_header(row: Sequence[str]) -> bool:
    """Tell whether a row has names and no first cell, as above an index."""
    return is_missing(row[0]) and not all(is_number(cell) or is_missing(cell) for cell in row)


def _filled_width(values: Array) -> int:
    """Count the columns up to the last that has a number."""
    return int(np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=-1)) + 1


def _parse_rows(rows: Mapping[int, list[str]], dialect: Dialect) -> Array:
    """Parse the cells of each line as [row, column]."""
    width = statistics.mode(len(row) for row in rows.values() if any(map(str.strip, row)))
    values = np.stack([dialect.parse_or_nan([*row, *[""] * width][:width]) for row in rows.values()])
    has_numbers, needed = ~np.isnan(values).all(axis=0), _filled_width(values)
    line, last = max(rows.items(), key=lambda item: (any(map(str.strip, item[1])), item[0]))
    for cell in last[needed:width]:  # A column of such cells must not pass for remarks.
        if _NUMBER_AND_TEXT.match(cell):
            raise Unreadable(f"line {line}: {brief(cell)} is not a number; a unit belongs in the header")
    for (line, row), parsed in zip(rows.items(), values, strict=True):
        if not any(map(str.strip, row)):
            continue
        if len(row) < needed or any(map(is_numeral, row[width:])):
            cause = f"line {line}: there are {len(row)} cells, where the other rows have {width}"
            raise Unreadable(f"{cause}; mend the line, or start it with #")
        unread = {row[column]: column for column in np.flatnonzero(np.isnan(parsed) & has_numbers).tolist()}
        for cell, column in unread.items():
            if not (is_missing(cell) or (is_number(cell) and "nan" in cell.lower())):
                cause = "has the other decimal mark than the rest" if is_numeral(cell) else "is not a finite number"
                raise Unreadable(
                    f"line {line}: {brief(cell)} in column {column + 1} {cause}; mend the line, or start it with #"
                )
    return values
