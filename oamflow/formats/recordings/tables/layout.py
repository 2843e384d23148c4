"""Find where the numbers are in a table of text: after any preamble, and beside any columns of settings."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from oamflow.core.errors import brief
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.tables import labview
from oamflow.formats.recordings.tables.axis_detection import are_close, even_step
from oamflow.formats.recordings.tables.cells import (
    Dialect,
    find_dialect,
    is_comment,
    is_missing,
    is_number,
    is_numeral,
    is_word,
    read_lines,
    share_of_numbers,
)
from oamflow.formats.recordings.tables.columns import (
    TableColumns,
    TableSample,
    find_columns,
    steady_columns,
    text_columns,
)
from oamflow.formats.recordings.tables.header import TableHeader, find_header

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _MAX_SAMPLE_CHARACTERS = 1000, 2**20, 2**23
_SAMPLE_CELLS = 2**15
_MIN_COLUMNS = 5
_NUMBER_WITH_UNIT = re.compile(r"\s*[-+]?\d[\d.,eE+-]* ?[^\d\s:/-]{1,4}\s*")


@dataclass(frozen=True)
class TableLayout:
    """Everything that is needed to read a table's rows, as worked out from its first lines."""

    dialect: Dialect
    start: int  # The first line of data, counted from 0.
    width: int  # The number of cells in a row, up to its last number.
    first_column: int  # The first column that does not hold an oscilloscope's settings.
    rows_have_names: bool  # Whether the rows have a word in `first_column`.
    preamble: Sequence[list[str]]  # The rows before the start that are not empty.
    header: TableHeader
    columns: TableColumns
    is_labview: bool
    period: float | None  # The seconds from row to row, where the header gives them.

    def data_lines(self, path: Path) -> Iterator[tuple[int, str]]:
        """Iterate over the file's lines from the first row of data on, each with its line number from 1."""
        lines = labview.without_special_blocks(read_lines(path)) if self.is_labview else read_lines(path)
        return itertools.islice(enumerate(lines, 1), self.start, None)

    def find_repeated_header(self, rows: Sequence[list[str]]) -> TableHeader:
        """Find the header in rows of text further down the file, aligned with the first header."""
        header = find_header(labview.column_rows(rows) if self.is_labview else rows, self.width, self.dialect)
        return header.shifted(len(self.header.names) - len(header.names)) if header.names else header


def find_layout(path: Path, options: ReadOptions) -> TableLayout:
    """Work out a table's layout from its first lines. Raise `Unreadable` if they hold no table of numbers."""
    lines = _first_lines(path)
    if is_labview := labview.is_labview(lines):
        lines = list(labview.without_special_blocks(iter(lines)))
    dialect = find_dialect(lines, options, labview.decimal_mark(lines) if is_labview else None)
    rows = [dialect.split(line) for line in lines]
    first = labview.first_data_row(rows) if is_labview else None
    settings = set() if first else _settings_columns(rows)
    start, data, width = _find_data_rows(rows, first, settings, dialect, options)
    preamble = [row for row in rows[:start] if row]
    header = find_header(labview.column_rows(preamble) if first else preamble, width, dialect)
    data = data[: max(32, _SAMPLE_CELLS // width)]
    if _time_has_comma([rows[i] for i in data], header, width, dialect):
        options.note("the first comma of each row is read as the decimal mark of its time")
        dialect, width = replace(dialect, other_mark_first=True), width - 1
    while width in header.series and all(_has_empty_cell(lines[i], rows[i], width, dialect) for i in data):
        width += 1  # The last channel was off.
    sample = TableSample([[*dialect.split(lines[i]), *[""] * width][:width] for i in data], dialect)
    header = _align_header(header, sample, settings, [rows[i] for i in data], options)
    columns = find_columns(sample, header, settings, options)
    first_column = next(column for column in itertools.count() if column not in settings)
    period = labview.row_period(preamble, dialect, columns.values, options) if first else None
    rows_have_names = is_word(rows[data[0]][first_column])
    return TableLayout(
        dialect, start, width, first_column, rows_have_names, preamble, header, columns, bool(first), period
    )


def _first_lines(path: Path) -> list[str]:
    lines, size = [], 0
    for line in itertools.islice(read_lines(path), _SAMPLE_LINES):
        lines.append(line)
        if (size := size + len(line)) > (_SAMPLE_CHARACTERS if len(lines) > 50 else _MAX_SAMPLE_CHARACTERS):
            break
    return lines


def _settings_columns(rows: Sequence[list[str]]) -> set[int]:
    """Find the columns in which an oscilloscope lists its settings, to the left of each channel's first samples."""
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


def _find_data_rows(
    rows: list[list[str]], first: int | None, settings: Collection[int], dialect: Dialect, options: ReadOptions
) -> tuple[int, list[int], int]:
    """Return the index of the first row of data, the indices of the well-formed rows, and their width in cells.

    `first` is the index of the first row of data, if a LabVIEW header has already given it.
    """
    stripped = (
        [[cell for column, cell in enumerate(row) if column not in settings] for row in rows] if settings else rows
    )
    widths = {
        i: width
        for i in _numeric_rows(stripped, first)
        if (width := _width_without_remarks(rows[i])) >= _MIN_COLUMNS - 1
    }
    if not widths:
        raise _no_table_error(rows[first or 0 :])
    width = Counter(widths.values()).most_common(1)[0][0]
    data = _without_headings({i: stripped[i][0] for i in widths if widths[i] == width})
    if first:
        return first, data, width
    if len(data) > 1 and _is_axis_row(stripped[data[0]], stripped[data[1]], dialect):
        options.note("the first row counts the columns or gives their positions, and is read as their names")
        return data[1], [i for i in data if rows[i] != rows[data[0]]], width
    # A damaged first row must be reported as an error, not skipped as part of the preamble.
    start, top = data[0], stripped[data[0]]
    while (
        start - 1 in widths
        and len(before := stripped[start - 1]) > len(top) / 2
        and not _is_axis_row(before, top, dialect)
    ):
        if is_word(before[0]) and not (is_word(top[0]) and re.search(r"\d", before[0])):
            options.note(f"the row that begins with {brief(before[0])} is taken for a heading")
            break
        start -= 1
    _note_rows_without_values(stripped[:start], len(top), options)
    return start, data, width


def _numeric_rows(rows: Sequence[list[str]], first: int | None) -> list[int]:
    """List the rows that are mostly numbers.

    After a LabVIEW header, a row that starts with a word is another header.
    """
    shares = {
        i: share_of_numbers(row)
        for i, row in enumerate(rows[first or 0 :], first or 0)
        if len(row) >= _MIN_COLUMNS and sum(map(bool, row[:256])) > 2
        if not (is_comment(row) or (first and is_word(row[0])))
    }
    # A word after each value, such as its status, leaves only half of the cells to numbers.
    return [i for i in shares if shares[i] > 0.55] or [i for i in shares if shares[i] > 0.45]


def _without_headings(first_cells: Mapping[int, str]) -> list[int]:
    """Choose the rows of data from the numeric rows, given the first cell of each by its row's index.

    Oscilloscopes write their channels' settings as numeric rows that start with a name.
    """
    empty = [i for i in first_cells if not first_cells[i].strip()]
    return (
        (empty if 2 * len(empty) > len(first_cells) else [])
        or [i for i in first_cells if is_number(first_cells[i])]
        or [i for i in first_cells if first_cells[i].strip() and not is_word(first_cells[i])]
        or [i for i in first_cells if re.search(r"\d", first_cells[i])]
        or list(first_cells)
    )


def _width_without_remarks(row: Sequence[str]) -> int:
    """Count a row's cells up to its last number or mark for a missing value."""
    for end in range(len(row), 0, -1):
        if (cell := row[end - 1].strip()) and (is_number(cell) or is_missing(cell)):
            return end
    return 0


def _has_empty_cell(line: str, cells: Sequence[str], column: int, dialect: Dialect) -> bool:
    """Tell whether a line has a delimiter for this column, but no value in it or after it."""
    return dialect.delimiter is not None and len(cells) <= column <= line.count(dialect.delimiter)


def _is_axis_row(row: Sequence[str], below: Sequence[str], dialect: Dialect) -> bool:
    """Tell whether a row numbers the columns or gives their positions, whatever its first cell holds."""
    counted = [cell.strip() for cell in row[1:]]
    if any(counted == [str(first + i) for i in range(len(counted))] for first in (0, 1, 2)):
        return not is_number(row[0]) or row[0].strip() in ("0", "1")
    cells, under = (dialect.parse_or_nan(each[1 : min(len(row), len(below))]) for each in (row, below))
    return len(cells) > 5 and bool(even_step(cells)) and not (even_step(under) or are_close(cells, under))


def _note_rows_without_values(preamble: Sequence[list[str]], width: int, options: ReadOptions) -> None:
    """Note any rows just before the data that have a time but few or no values, as some oscilloscopes write."""
    filled = [i for i, row in enumerate(preamble) if row]
    timed = list(itertools.takewhile(lambda i: is_numeral(preamble[i][0]), reversed(filled)))
    if timed and len(timed) < len(filled) and 2 * len(preamble[filled[-len(timed) - 1]]) > width:
        lines = f"line {timed[0] + 1}" if len(timed) == 1 else f"lines {timed[-1] + 1} to {timed[0] + 1}"
        options.note(f"left out, as having a time and few or no values: {lines}")


def _no_table_error(rows: Sequence[list[str]]) -> Unreadable:
    """Make the error for text that holds no table, saying what it holds instead."""
    rows = [row for row in rows if row and not is_comment(row)]
    last = [cell for row in rows[-1:] for cell in (row if len(row) > 1 else re.split(r"[;\t,|]", row[0])) if cell]
    if len(with_units := list(filter(_NUMBER_WITH_UNIT.fullmatch, last))) > 3:
        return Unreadable(f"has units in its cells, such as {brief(with_units[0].strip())}; they belong in the header")
    if count := sum(map(is_numeral, last)):
        if count < _MIN_COLUMNS and count >= len(last) - 1:
            return Unreadable(
                f"has only {count} column{'s' * (count > 1)} of numbers; a table needs at least {_MIN_COLUMNS}, "
                "with a column for each pixel or detector"
            )
    elif not rows or TableHeader(names=[cell[:100] for cell in last]).series:
        return Unreadable("has a header, but no rows of numbers under it")
    return Unreadable(
        "is text, but holds no table of numbers with a column for each pixel or detector "
        f"in its first {_SAMPLE_LINES:,} lines"
    )


def _time_has_comma(rows: Sequence[list[str]], header: TableHeader, width: int, dialect: Dialect) -> bool:
    """Tell whether each row's first two cells are really one time, written with a decimal comma."""
    if dialect != Dialect(",") or len(header.names) >= width:
        return False
    if not all(re.fullmatch(r"\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?", f"{row[0]},{row[1]}") for row in rows):
        return False
    named = len(header.names) == width - 1 and (header.is_time(0) or header.is_letter_t(0))
    padded = any(re.match(r"0\d", row[1]) for row in rows)
    halves = TableSample([[row[0], f"{row[0]}.{row[1]}"] for row in rows], dialect)
    return (named or (padded and not header.names)) and halves.is_steady(1) and (padded or not halves.is_steady(0))


def _align_header(
    header: TableHeader, sample: TableSample, settings: Collection[int], rows: Sequence[list[str]], options: ReadOptions
) -> TableHeader:
    """Shift a header with too few names over the right columns, or note the surplus names of one with too many."""
    if 0 < (count := sample.width - len(header.names)) < sample.width:
        labels = {*steady_columns(sample, TableHeader(), settings), *text_columns(sample, TableHeader())}
        if labels.issuperset(range(count + (header.is_time(0) or header.is_letter_t(0) or header.is_index(0)))):
            return header.shifted(count)
    valueless = [
        column
        for column in range(sample.width, len(header.names))
        if header.names[column] and not header.is_remark(column)
        if column in header.series or not any(len(row) > column and row[column].strip() for row in rows)
    ]
    if valueless and not options.columns:
        options.note(f"left out, as having no values: {header.describe(valueless)}")
    return header
