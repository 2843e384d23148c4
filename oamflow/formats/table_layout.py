"""Where the numbers are in a table of text: behind any preamble, and beside any index or time columns."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oamflow.formats.cells import Dialect, find_dialect, is_comment, is_number, lines_of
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
    labels: int  # Columns before the data.
    time: int | None  # Which of them is the time.
    unit: float


def find_layout(path: Path, reading: Reading) -> Layout:
    lines = _sample(path)
    dialect = find_dialect(lines, reading)
    rows = [dialect.split(line) for line in lines]
    numeric = [i for i, row in enumerate(rows) if len(row) > 4 and not is_comment(row) and _mostly_numbers(row)]
    if not numeric:
        raise Unreadable("is text, but holds no table of numbers with a column for each pixel or detector")
    width = Counter(len(rows[i]) for i in numeric).most_common(1)[0][0]
    data = [i for i in numeric if len(rows[i]) == width]
    # Oscilloscopes list each channel's settings behind a name, and some number their channels in the header.
    plain = [i for i in data if is_number(rows[i][0])]
    data = plain or [i for i in data if re.search(r"\d", rows[i][0])] or data
    if len(data) > 1 and _counts_columns(rows[data[0]]):
        data.pop(0)
        reading.note("the first row counts the columns, and is read as their names")
    # A first row of the wrong length is to be reported, and not taken for the preamble.
    odd = [i for i in numeric if i < data[0] and width / 2 < len(rows[i]) != width and is_number(rows[i][0])]
    headers = [row for row in rows[: data[0]] if len(row) >= width][-3:]
    body = [rows[i] for i in data]

    labels, time = 0, None
    for column in range(2):
        names = [row[column].strip("#% ") for row in headers]
        steps = _steps(dialect, body, column)
        timed = any(map(_TIME.fullmatch, names))
        indexed = any(map(_INDEX.fullmatch, names)) and not any(row[column + 1].strip() == "" for row in headers)
        counts = steps is not None and _steps(dialect, body, column + 2) is None
        if not (timed or counts or not is_number(body[0][column]) or (indexed and (steps or len(body) < 3))):
            break
        if timed or (counts and steps != 1):
            time = column
        elif not headers:
            reading.note(f"column {column + 1} is read as labels, not as counts")
        if time == column and not timed:
            reading.note(f"column {column + 1} rises evenly, and is read as the time")
        labels += 1
    units = [] if time is None else [found[1] for row in headers if (found := _UNIT.search(row[time].lower()))]
    return Layout(dialect, min(data[:1] + odd), width, labels, time, _SECONDS.get(units[-1], 1e-6) if units else 1.0)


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


def _steps(dialect: Dialect, rows: list[list[str]], column: int) -> float | None:
    """A column's step, if it rises evenly."""
    try:
        steps = np.diff(dialect.numbers([row[column] for row in rows]))
    except ValueError:
        return None
    even = len(steps) > 1 and steps.min() > 0 and np.ptp(steps) <= (0.5 if len(steps) > 8 else 1e-3) * steps.mean()
    return float(np.median(steps)) if even else None
