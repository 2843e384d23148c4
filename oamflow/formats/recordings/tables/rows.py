"""Read a table's rows as numbers, a block at a time, skipping any headers that are repeated further down."""

import itertools
import re
import statistics
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.tables.cells import OVERLOAD, is_comment, is_missing, is_number, is_numeral, is_word
from oamflow.formats.recordings.tables.columns import make_conversion
from oamflow.formats.recordings.tables.layout import TableLayout
from oamflow.formats.recordings.tables.units import UnitConversion, column_units

# Warnings about single frames. Each is a name, a colon and an explanation, like the warnings of a calibration.
OVER_RANGE_WARNING = "over range: the instrument marked a reading as beyond its range, and it is given as infinite"
CUT_NUMBER_WARNING = (
    "last number cut: the file has no final line end, and its last number is shorter than those above it"
)

_BLOCK_CELLS = 2**15
_MAX_HEADER_ROWS = 1000
_COMPARED_ROWS = 64
_BEGINS_WITH_NUMBER = re.compile(r'[-+\s".,;|]*\d')

# A line's number from 1, its text, its cells, and the conversion of their units.
_Line: TypeAlias = tuple[int, str, list[str], UnitConversion]


@dataclass(frozen=True)
class TableRows:
    """Consecutive rows of a table. The first axis of every array counts the rows."""

    lines: Array  # Each row's line number in the file, from 1.
    numbers: Array  # Each row's number from 0. A row with no values leaves a gap.
    axis: Array  # The time, index or position, or NaN.
    values: Array  # The light, as float64 [row, column].
    warnings: dict[int, list[str]] = field(default_factory=dict)  # By the row's number.

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: slice) -> "TableRows":
        numbers = self.numbers[which]
        warnings = {number: self.warnings[number] for number in self.warnings.keys() & set(numbers.tolist())}
        return TableRows(self.lines[which], numbers, self.axis[which], self.values[which], warnings)

    @staticmethod
    def concatenate(blocks: Sequence["TableRows"]) -> "TableRows":
        """Join blocks of rows in order."""
        if len(blocks) == 1:
            return blocks[0]
        arrays = zip(*((rows.lines, rows.numbers, rows.axis, rows.values) for rows in blocks), strict=True)
        lines, numbers, axis, values = map(np.concatenate, arrays)
        return TableRows(
            lines,
            numbers,
            axis,
            values,
            {n: row_warnings for rows in blocks for n, row_warnings in rows.warnings.items()},
        )


class RowReader:
    """Iterates over a table's data in blocks of `TableRows`.

    At a damaged row, it yields the rows before it and then raises `Unreadable`.
    """

    def __init__(self, path: Path, layout: TableLayout, options: ReadOptions) -> None:
        self._layout, self._options, self._lines = layout, options, layout.data_lines(path)
        columns = list(layout.columns.values)
        adjacent = columns == list(range(columns[0], columns[-1] + 1))
        self._pick_values = itemgetter(slice(columns[0], columns[-1] + 1)) if adjacent else itemgetter(*columns)
        self._first_value = min(columns)
        self._next_number = 0
        self._recent: list[_Line] = []
        self._noted: set[str] = set()

    def __iter__(self) -> Iterator[TableRows]:
        size = max(1, _BLOCK_CELLS // self._layout.width)
        lines = self._data_lines()
        while True:
            block: list[_Line] = []
            try:
                block.extend(itertools.islice(lines, size))
            except Unreadable:
                yield from self._parse_block(block)
                raise
            if not block:
                return
            yield from self._parse_block(block)

    def _note_once(self, line: int, remark: str) -> None:
        """Note a remark with its line number, unless the same remark was made about an earlier line."""
        if remark not in self._noted:
            self._noted.add(remark)
            self._options.note(f"line {line}: {remark}")

    def _data_lines(self) -> Iterator[_Line]:
        """Yield the lines that hold rows of data, skipping blank lines, comments and repeated headers."""
        layout, conversion = self._layout, self._layout.columns.conversion
        split, width, heading = layout.dialect.split, layout.width, layout.preamble[-1:]
        for number, line in self._lines:
            cells = split(line)
            if len(cells) != width or not _BEGINS_WITH_NUMBER.match(line) or cells in heading:
                if not cells or is_comment(cells):
                    continue
                if self._is_text(cells):
                    if not (resumed := self._skip_repeated_header(number, cells)):
                        return
                    number, line, cells, conversion = resumed
                elif not self._check_and_pad(number, line, cells):
                    raise self._wrong_length_error(number, cells)
            yield number, line, cells, conversion

    def _is_text(self, cells: list[str]) -> bool:
        """Tell whether a row is a title or a header, and not data."""
        layout = self._layout
        lead = cells[layout.first_column if layout.first_column < len(cells) else -1]
        if cells in layout.preamble[-1:] or (is_word(lead) and not layout.rows_have_names):
            return True
        looks_like_text = is_word(lead) or not lead.strip() or re.search(r"\s[^\W\d]{4}", lead)
        return bool(looks_like_text) and not any(map(is_number, cells[layout.first_column + 1 : layout.width]))

    def _check_and_pad(self, number: int, line: str, cells: list[str]) -> bool:
        """Tell whether a row's values are in the right columns. Pad `cells` in place if its last cells are empty."""
        layout, header = self._layout, self._layout.header
        if len(cells) > layout.width:
            is_extra_column = layout.width not in header.series and header.name(layout.width)
            if is_numeral(cells[layout.width]) and not (is_extra_column and layout.dialect.delimiter != ","):
                return header.is_remark(layout.width) or header.is_auxiliary(layout.width)
            if any(map(is_numeral, cells[layout.width :])):
                self._note_once(number, "numbers to the right of the table are left out")
        elif len(cells) < layout.width:
            delimiter = layout.dialect.delimiter
            has_all_delimiters = delimiter is not None and line.count(delimiter) >= layout.width - 1
            is_label_only = layout.columns.has_leading_label and len(cells) <= self._first_value
            if not (has_all_delimiters or (is_label_only and line.endswith("\n"))):
                return False
            cells += [""] * (layout.width - len(cells))
        return True

    def _has_values(self, number: int, line: str, cells: list[str]) -> bool:
        if self._is_text(cells) or not self._check_and_pad(number, line, cells):
            return False
        values = self._pick_values(cells)[:48]
        return 2 * sum(map(is_number, values)) > len(values)

    def _wrong_length_error(self, number: int, cells: list[str]) -> Unreadable:
        layout = self._layout
        if len(cells) < layout.width and not any(layout.dialect.split(line) for _, line in self._lines):
            return Unreadable(f"is truncated: line {number} breaks off after {len(cells)} of its {layout.width} cells")
        return Unreadable(f"line {number}: there are {len(cells)} values, where the other rows have {layout.width}")

    def _skip_repeated_header(self, first: int, opening: list[str]) -> _Line | None:
        """Read past text that starts with the row `opening` at line `first`, and return the next row of values.

        Return None if no values follow. Raise `Unreadable` if they do, and the text is not the header again.
        """
        layout, text = self._layout, deque([opening], _MAX_HEADER_ROWS)
        for number, line in self._lines:
            cells = layout.dialect.split(line)
            if cells and not is_comment(cells) and self._has_values(number, line, cells):
                break
            text.extend([cells] if cells else [])
        else:
            self._options.note(f"the text after the table is left out, from {brief(_first_filled(opening))} on")
            return None
        header = layout.find_repeated_header(list(text))
        if layout.header.names:
            is_repeat = header.has_same_names(layout.header) and self._is_text(text[-1])
        else:  # A title over each of several matrices, perhaps with its number.
            is_repeat = [_without_digits(text[-1])] == list(map(_without_digits, layout.preamble[-1:]))
        if not is_repeat and header.names and sum(map(is_word, header.names)) > len(header.names) / 2:
            raise Unreadable(f"line {first}: another table begins, under other names; give each a file of its own")
        if not is_repeat:
            column = next(column for column, cell in enumerate(opening) if cell.strip())
            raise Unreadable(f"line {first}: {brief(opening[column])} in column {column + 1} is not a number")
        self._note_once(first, "the header comes again, and the rows under it are read too")
        values, conversion = layout.columns.values, layout.columns.conversion
        if (units := column_units(header.rows, values)) != column_units(layout.header.rows, values) and any(units):
            conversion = make_conversion(units, conversion.target, header, values, self._options)
        return number, line, cells, conversion

    def _parse_block(self, block: list[_Line]) -> Iterator[TableRows]:
        """Parse lines into rows, all at once if every cell is a number."""
        for conversion, group in itertools.groupby(block, itemgetter(3)):
            lines = list(group)
            try:
                values = self._parse_values(lines)
            except ValueError:
                yield from self._parse_row_by_row(lines, conversion)
            else:
                yield self._make_rows(lines, self._next_number + np.arange(len(lines)), values, conversion)

    def _parse_values(self, lines: Sequence[_Line]) -> Array:
        """Parse the columns of light as [row, column]. Raise ValueError if any cell is not a number."""
        for column in self._layout.columns.empty:
            for _, _, cells, _ in lines:
                cells[column] = cells[column].strip() or "nan"
        picked = [*itertools.chain.from_iterable(map(self._pick_values, map(itemgetter(2), lines)))]
        return self._layout.dialect.parse_numbers(picked).reshape(len(lines), -1)

    def _parse_row_by_row(self, lines: Sequence[_Line], conversion: UnitConversion) -> Iterator[TableRows]:
        """Parse lines one at a time, leaving out rows with no values. Raise `Unreadable` at the first damaged row."""
        columns, good, numbers, problem = self._layout.columns, [], [], None
        for line in lines:
            if columns.has_leading_label and all(is_missing(line[2][c]) or c in columns.empty for c in columns.values):
                self._note_once(
                    line[0], "a row with a time or a label and no values is left out, as is any other such row"
                )
                self._next_number += self._next_number > 0
            elif problem := self._find_bad_cell(line):
                break
            else:
                good.append(line)
                numbers.append(self._next_number)
                self._next_number += 1
        if good:
            count = self._next_number
            yield self._make_rows(good, np.array(numbers), self._parse_values(good), conversion)
            self._next_number = count
        if problem:
            raise problem

    def _find_bad_cell(self, line: _Line) -> Unreadable | None:
        """Return the error for a line's first cell that is not a number, or None if all are numbers."""
        number, text, cells, _ = line
        try:
            self._parse_values([line])
        except ValueError:
            pass
        else:
            return None
        for column in self._layout.columns.values:
            try:
                self._layout.dialect.parse_numbers([cells[column]])
            except ValueError:
                break
        if not (text.endswith("\n") or any(map(str.strip, cells[column + 1 :]))) and not is_word(cells[column]):
            return Unreadable(f"is truncated: line {number} breaks off in column {column + 1}")
        cause = "has the other decimal mark than the rest" if is_numeral(cells[column]) else "is not a number"
        return Unreadable(f"line {number}: {brief(cells[column])} in column {column + 1} {cause}")

    def _make_rows(self, lines: list[_Line], numbers: Array, values: Array, conversion: UnitConversion) -> TableRows:
        """Convert parsed values to the table's unit, and attach their axis and warnings."""
        layout, warnings = self._layout, {}
        line_numbers = np.fromiter(map(itemgetter(0), lines), np.int64, len(lines))
        if (over := np.abs(values) > OVERLOAD).any():
            values[over] = np.copysign(np.inf, values[over])
        values = conversion(values)
        if len(flagged := np.flatnonzero(np.isinf(values).any(axis=1))):
            warnings = {number: [OVER_RANGE_WARNING] for number in numbers[flagged].tolist()}
            self._note_once(line_numbers[flagged[0]], "a reading is over range; each frame with one has that warning")
        self._next_number = int(numbers[-1]) + 1
        self._recent = (self._recent + lines[-_COMPARED_ROWS:])[-_COMPARED_ROWS:]
        if self._ends_in_cut_number():
            warnings.setdefault(int(numbers[-1]), []).append(CUT_NUMBER_WARNING)
            self._note_once(
                line_numbers[-1], f"the file ends in {brief(lines[-1][2][-1])}, which looks like a number cut short"
            )
        if (column := layout.columns.axis) is None:
            return TableRows(line_numbers, numbers, np.full(len(lines), np.nan), values, warnings)
        return TableRows(
            line_numbers, numbers, layout.dialect.parse_or_nan([line[2][column] for line in lines]), values, warnings
        )

    def _ends_in_cut_number(self) -> bool:
        """Tell whether the file seems to end in the middle of a number.

        Many complete files have no final newline either, so the number must also be shorter than those above it.
        """
        *above, (_, text, cells, _) = self._recent
        column, dialect = len(cells) - 1, self._layout.dialect
        if not (above and text[-1] in "0123456789.," and text[-1] != dialect.delimiter and is_numeral(cells[-1])):
            return False
        if column not in self._layout.columns.values:
            return False
        last = cells[-1].strip()
        same_column = [line[2][column].strip() for line in above if is_numeral(line[2][column])]
        compared = (
            same_column
            if len(same_column) >= 48
            else [cell for line in above for cell in self._pick_values(line[2])[-64:]]
        )
        decimals = {len(cell.strip().partition(dialect.decimal)[2]) for cell in compared if is_numeral(cell)}
        if len(decimals) == 1 and (usual := decimals.pop()):
            return len(last.partition(dialect.decimal)[2]) < usual
        if len(same_column) < 3:
            return False
        if len(last) >= min(*map(len, same_column), statistics.median(map(len, self._pick_values(cells)))):
            return False
        size, *sizes = np.abs(dialect.parse_or_nan([last, *same_column])).tolist()
        return not min(sizes) / 4 <= size <= 4 * max(sizes)


def _first_filled(cells: Sequence[str]) -> str:
    return next(cell for cell in cells if cell.strip())


def _without_digits(cells: Sequence[str]) -> str:
    return re.sub(r"\d+", "", " ".join(cells))
