"""Where the numbers are in a table of text: behind any preamble, and beside any settings."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from oamflow.core.errors import brief
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.tables import labview
from oamflow.formats.recordings.tables.axis_detection import are_alike, even_step
from oamflow.formats.recordings.tables.cells import (
    Dialect,
    find_dialect,
    is_comment,
    is_missing,
    is_number,
    is_numeral,
    is_word,
    lines_of,
    share_of_numbers,
)
from oamflow.formats.recordings.tables.columns import Columns, Sample, find_columns, steady_columns, text_columns
from oamflow.formats.recordings.tables.header import Header, find_header

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _MOST_CHARACTERS = 1000, 2**20, 2**23
_SAMPLE_CELLS = 2**15
_FEWEST_COLUMNS = 5
_NUMBER_WITH_UNIT = re.compile(r"\s*[-+]?\d[\d.,eE+-]* ?[^\d\s:/-]{1,4}\s*")


@dataclass(frozen=True)
class TableLayout:
    dialect: Dialect
    start: int  # The first line of data, counted from 0.
    width: int  # The cells of a row, up to its last number.
    lead: int  # The first column that is not one of settings.
    named: bool  # Whether the rows have a word in that column.
    preamble: Sequence[list[str]]  # The rows before the start that are not empty.
    header: Header
    columns: Columns
    is_labview: bool
    period: float | None  # The seconds from row to row, where the header gives them.

    def lines(self, path: Path) -> Iterator[tuple[int, str]]:
        """Those from the start on, with their numbers from 1."""
        lines = labview.without_special_blocks(lines_of(path)) if self.is_labview else lines_of(path)
        return itertools.islice(enumerate(lines, 1), self.start, None)

    def header_in(self, rows: Sequence[list[str]]) -> Header:
        """That of rows of text further down."""
        header = find_header(labview.column_rows(rows) if self.is_labview else rows, self.width, self.dialect)
        return header.shifted(len(self.header.names) - len(header.names)) if header.names else header


def find_layout(path: Path, options: ReadOptions) -> TableLayout:
    lines = _sample(path)
    if is_labview := labview.is_labview(lines):
        lines = list(labview.without_special_blocks(iter(lines)))
    dialect = find_dialect(lines, options, labview.decimal_mark(lines) if is_labview else None)
    rows = [dialect.split(line) for line in lines]
    first = labview.first_row(rows) if is_labview else None
    settings = set() if first else _settings_columns(rows)
    start, data, width = _data_rows(rows, first, settings, dialect, options)
    preamble = [row for row in rows[:start] if row]
    header = find_header(labview.column_rows(preamble) if first else preamble, width, dialect)
    data = data[: max(32, _SAMPLE_CELLS // width)]
    if _time_has_comma([rows[i] for i in data], header, width, dialect):
        options.note("the first comma of each row is read as the decimal mark of its time")
        dialect, width = replace(dialect, other_mark_first=True), width - 1
    while width in header.series and all(_has_empty_cell(lines[i], rows[i], width, dialect) for i in data):
        width += 1  # The last channel was off.
    sample = Sample([[*dialect.split(lines[i]), *[""] * width][:width] for i in data], dialect)
    header = _aligned(header, sample, settings, [rows[i] for i in data], options)
    columns = find_columns(sample, header, settings, options)
    lead = next(column for column in itertools.count() if column not in settings)
    period = labview.period(preamble, dialect, columns.values, options) if first else None
    named = is_word(rows[data[0]][lead])
    return TableLayout(dialect, start, width, lead, named, preamble, header, columns, bool(first), period)


def _sample(path: Path) -> list[str]:
    lines, size = [], 0
    for line in itertools.islice(lines_of(path), _SAMPLE_LINES):
        lines.append(line)
        if (size := size + len(line)) > (_SAMPLE_CHARACTERS if len(lines) > 50 else _MOST_CHARACTERS):
            break
    return lines


def _settings_columns(rows: Sequence[list[str]]) -> set[int]:
    """Some oscilloscopes list their settings' names and values to the left of each channel's first samples."""
    indented = [row for row in rows if len(row) > 2 and not (row[0] + row[1]).strip() and share_of_numbers(row) > 0.9]
    table = [row for row in rows if indented and len(row) >= len(indented[-1])]
    if not indented or 4 * len(indented) < len(table):
        return set()
    settings: set[int] = set()
    for empty, group in itertools.groupby(range(len(indented[-1])), lambda column: not indented[-1][column].strip()):
        run = list(group)
        if empty and len(run) > 1 and not any(is_number(row[run[0]]) for row in table):
            settings.update(run)
    return settings


def _data_rows(
    rows: list[list[str]], first: int | None, settings: Collection[int], dialect: Dialect, options: ReadOptions
) -> tuple[int, list[int], int]:
    """Where the data starts, unless a header gives the `first` row; which rows are well formed; and their width."""
    cores = [[cell for column, cell in enumerate(row) if column not in settings] for row in rows] if settings else rows
    widths = {i: width for i in _numeric_rows(cores, first) if (width := _width(rows[i])) >= _FEWEST_COLUMNS - 1}
    if not widths:
        raise _no_table(rows[first or 0 :])
    width = Counter(widths.values()).most_common(1)[0][0]
    data = _without_headings({i: cores[i][0] for i in widths if widths[i] == width})
    if first:
        return first, data, width
    if len(data) > 1 and _is_axis(cores[data[0]], cores[data[1]], dialect):
        options.note("the first row counts the columns or gives their positions, and is read as their names")
        return data[1], [i for i in data if rows[i] != rows[data[0]]], width
    # A first row that is damaged is to be reported, and not taken for the preamble.
    start, top = data[0], cores[data[0]]
    while start - 1 in widths and len(before := cores[start - 1]) > len(top) / 2 and not _is_axis(before, top, dialect):
        if is_word(before[0]) and not (is_word(top[0]) and re.search(r"\d", before[0])):
            options.note(f"the row that begins with {brief(before[0])} is taken for a heading")
            break
        start -= 1
    _note_rows_without_values(cores[:start], len(top), options)
    return start, data, width


def _numeric_rows(rows: Sequence[list[str]], first: int | None) -> list[int]:
    """Those that are mostly numbers. Below a `first` row that a header gave, a word starts another header."""
    shares = {
        i: share_of_numbers(row)
        for i, row in enumerate(rows[first or 0 :], first or 0)
        if len(row) >= _FEWEST_COLUMNS and sum(map(bool, row[:256])) > 2
        if not (is_comment(row) or (first and is_word(row[0])))
    }
    # A word after each value, such as its status, leaves only half of the cells to numbers.
    return [i for i in shares if shares[i] > 0.55] or [i for i in shares if shares[i] > 0.45]


def _without_headings(leads: Mapping[int, str]) -> list[int]:
    """The rows of data, by each row's first cell. Oscilloscopes list their channels' settings behind a name."""
    empty = [i for i in leads if not leads[i].strip()]
    return (
        (empty if 2 * len(empty) > len(leads) else [])
        or [i for i in leads if is_number(leads[i])]
        or [i for i in leads if leads[i].strip() and not is_word(leads[i])]
        or [i for i in leads if re.search(r"\d", leads[i])]
        or list(leads)
    )


def _width(row: Sequence[str]) -> int:
    """The cells of a row without any remarks at its end."""
    for end in range(len(row), 0, -1):
        if (cell := row[end - 1].strip()) and (is_number(cell) or is_missing(cell)):
            return end
    return 0


def _has_empty_cell(line: str, cells: Sequence[str], column: int, dialect: Dialect) -> bool:
    return dialect.delimiter is not None and len(cells) <= column <= line.count(dialect.delimiter)


def _is_axis(row: Sequence[str], below: Sequence[str], dialect: Dialect) -> bool:
    """Whether a row numbers the columns or gives their positions, whatever is in its corner."""
    counted = [cell.strip() for cell in row[1:]]
    if any(counted == [str(first + i) for i in range(len(counted))] for first in (0, 1, 2)):
        return not is_number(row[0]) or row[0].strip() in ("0", "1")
    cells, under = (dialect.numbers_or_nan(each[1 : min(len(row), len(below))]) for each in (row, below))
    return len(cells) > 5 and bool(even_step(cells)) and not (even_step(under) or are_alike(cells, under))


def _note_rows_without_values(preamble: Sequence[list[str]], width: int, options: ReadOptions) -> None:
    """Oscilloscopes may begin with times at which their channels have no samples yet."""
    filled = [i for i, row in enumerate(preamble) if row]
    timed = list(itertools.takewhile(lambda i: is_numeral(preamble[i][0]), reversed(filled)))
    if timed and len(timed) < len(filled) and 2 * len(preamble[filled[-len(timed) - 1]]) > width:
        lines = f"line {timed[0] + 1}" if len(timed) == 1 else f"lines {timed[-1] + 1} to {timed[0] + 1}"
        options.note(f"left out, as having a time and few or no values: {lines}")


def _no_table(rows: Sequence[list[str]]) -> Unreadable:
    """Say what there is in place of a table."""
    rows = [row for row in rows if row and not is_comment(row)]
    last = [cell for row in rows[-1:] for cell in (row if len(row) > 1 else re.split(r"[;\t,|]", row[0])) if cell]
    if len(with_units := list(filter(_NUMBER_WITH_UNIT.fullmatch, last))) > 3:
        return Unreadable(f"has units in its cells, such as {brief(with_units[0].strip())}; they belong in the header")
    if count := sum(map(is_numeral, last)):
        if count < _FEWEST_COLUMNS and count >= len(last) - 1:
            return Unreadable(
                f"has only {count} column{'s' * (count > 1)} of numbers; a table needs at least {_FEWEST_COLUMNS}, "
                "with a column for each pixel or detector"
            )
    elif not rows or Header(names=[cell[:100] for cell in last]).series:
        return Unreadable("has a header, but no rows of numbers under it")
    return Unreadable(
        "is text, but holds no table of numbers with a column for each pixel or detector "
        f"in its first {_SAMPLE_LINES:,} lines"
    )


def _time_has_comma(rows: Sequence[list[str]], header: Header, width: int, dialect: Dialect) -> bool:
    """Whether the first two cells are the halves of one time, as when a logger formats that for another country."""
    if dialect != Dialect(",") or len(header.names) >= width:
        return False
    if not all(re.fullmatch(r"\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?", f"{row[0]},{row[1]}") for row in rows):
        return False
    named = len(header.names) == width - 1 and (header.says_time(0) or header.says_t(0))
    padded = any(re.match(r"0\d", row[1]) for row in rows)
    halves = Sample([[row[0], f"{row[0]}.{row[1]}"] for row in rows], dialect)
    return (named or (padded and not header.names)) and halves.is_steady(1) and (padded or not halves.is_steady(0))


def _aligned(
    header: Header, sample: Sample, settings: Collection[int], rows: Sequence[list[str]], options: ReadOptions
) -> Header:
    """Put too few names over the right columns, and say which of too many have no values."""
    if 0 < (count := sample.width - len(header.names)) < sample.width:
        labels = {*steady_columns(sample, Header(), settings), *text_columns(sample, Header())}
        if labels.issuperset(range(count + (header.says_time(0) or header.says_t(0) or header.says_index(0)))):
            return header.shifted(count)
    spare = [
        column
        for column in range(sample.width, len(header.names))
        if header.names[column] and not header.says_remark(column)
        if column in header.series or not any(len(row) > column and row[column].strip() for row in rows)
    ]
    if spare and not options.columns:
        options.note(f"left out, as having no values: {header.describe(spare)}")
    return header
