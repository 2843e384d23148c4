"""Where the numbers are in a table of text: behind any preamble, and beside any index or time columns."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oamflow.core.errors import brief
from oamflow.formats.cells import Dialect, find_dialect, is_comment, is_missing, is_number, lines_of
from oamflow.formats.frames import Reading, Unreadable

_TIME = re.compile(r"(?:.*\b)?(?:time\w*|t|x-axis|seconds?|zeit|temps|tiempo|tempo)(?:[\W_].*)?", re.IGNORECASE)
_INDEX = re.compile(r"(?:|#|x|y|n|no|index|row|frames?|samples?|sequence|date|unnamed: 0)\.?", re.IGNORECASE)
_UNIT = re.compile(r"(?<![a-z])([munµμ�]?)s(?:ec\w*)?\b")
_SECONDS = {"": 1.0, "m": 1e-3, "n": 1e-9}  # Any other prefix is some spelling of micro.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 2**20


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    start: int  # The first line of data, counted from 0.
    width: int
    values: slice  # The columns that are not labels.
    time: int | None  # The column that is.
    unit: float  # In seconds.


def find_layout(path: Path, reading: Reading) -> Layout:
    lines = _sample(path)
    dialect = find_dialect(lines, reading)
    rows = [dialect.split(line) for line in lines]
    start, data = _data_rows(rows, reading)
    width = len(rows[data[0]])
    headers = [row for row in rows[:start] if len(row) >= width][-3:]
    if headers and len(headers[0]) > width:
        reading.note(f"the column {brief(headers[0][width].strip())} has no values, and is left out")
    body = [rows[i] for i in data]

    def role(column: int) -> str | None:
        names = [row[column].strip("#% ") for row in headers]
        return _role(dialect, body, column, names, reading)

    roles = {0: role(0), width - 1: role(width - 1)}
    roles[1] = roles[0] and role(1)
    time = next((column for column in sorted(roles, reverse=True) if roles[column] == "time"), None)
    units = [] if time is None else [found[1] for row in headers if (found := _UNIT.search(row[time].lower()))]
    values = slice(bool(roles[0]) + bool(roles[1]), width - bool(roles[width - 1]))
    return Layout(dialect, start, width, values, time, _SECONDS.get(units[-1], 1e-6) if units else 1.0)


def _data_rows(rows: list[list[str]], reading: Reading) -> tuple[int, list[int]]:
    """Where the data starts, and which rows are well formed."""
    numeric = [i for i, row in enumerate(rows) if len(row) > 4 and not is_comment(row) and _mostly_numbers(row)]
    if not numeric:
        raise Unreadable("is text, but holds no table of numbers with a column for each pixel or detector")
    width = Counter(len(rows[i]) for i in numeric).most_common(1)[0][0]
    data = [i for i in numeric if len(rows[i]) == width]
    # Oscilloscopes list each channel's settings behind a name, and some number their channels in the header.
    data = [i for i in data if is_number(rows[i][0])] or [i for i in data if re.search(r"\d", rows[i][0])] or data
    if len(data) > 1 and _counts_columns(rows[data[0]]):
        reading.note("the first row counts the columns, and is read as their names")
        return data[1], data[1:]
    # A first row that is damaged is to be reported, and not taken for the preamble.
    start = data[0]
    while start - 1 in numeric and len(before := rows[start - 1]) > width / 2 and not _counts_columns(before[1:]):
        if not (is_number(before[0]) or is_missing(before[0]) or re.search(r"\d", before[0])):
            reading.note(f"the row that begins with {brief(before[0])} is taken for a heading")
            break
        start -= 1
    return start, data


def _role(dialect: Dialect, body: list[list[str]], column: int, names: list[str], reading: Reading) -> str | None:
    """Whether a column at either end is the "time", another "label", or neither."""
    if any(map(_TIME.fullmatch, names)):
        return "time"
    cells = [row[column].strip() for row in body]
    if not any(map(is_number, cells)) and not all(map(is_missing, cells)):
        return "label"
    step = _step(dialect, cells)
    if any(map(_INDEX.fullmatch, names)) and (step or len(body) < 3) and column < 2:
        return "label" if step in (1, None) else "time"
    if step is None or _step(dialect, [row[len(row) // 2] for row in body]):  # All rise, in a sloping background.
        return None
    reading.note(f"column {column + 1} rises evenly, and is read as {'an index' if step == 1 else 'the time'}")
    return "label" if step == 1 else "time"


def _sample(path: Path) -> list[str]:
    lines, size = [], 0
    for line in itertools.islice(lines_of(path), _SAMPLE_LINES):
        lines.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(lines) > 50:
            break
    return lines


def _mostly_numbers(row: Sequence[str]) -> bool:
    some = row[:: 1 + len(row) // 32]
    return sum(map(is_number, some)) > 0.55 * len(some)


def _counts_columns(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row]
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _step(dialect: Dialect, cells: list[str]) -> float | None:
    """A column's step, if it rises evenly."""
    try:
        steps = np.diff(dialect.numbers(list(filter(is_number, cells))))
    except ValueError:
        return None
    even = len(steps) > 1 and steps.min() > 0 and np.ptp(steps) <= (0.5 if len(steps) > 8 else 1e-3) * steps.mean()
    return float(np.median(steps)) if even else None
