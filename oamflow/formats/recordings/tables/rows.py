"""A table's rows as numbers, a block at a time, past any headers that come again further down."""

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
from oamflow.formats.recordings.tables.columns import noted_conversion
from oamflow.formats.recordings.tables.layout import TableLayout
from oamflow.formats.recordings.tables.units import Conversion, units_of

# Warnings about single frames. As with those of calibration, each is a name, a colon and what it means.
OVER_RANGE = "over range: the instrument marked a reading as beyond its range, and it is given as infinite"
CUT_NUMBER = "last number cut: the file has no final line end, and its last number is shorter than those above it"

_BLOCK_CELLS = 2**15
_LONGEST_HEADER = 1000  # In rows.
_COMPARED_ROWS = 64
_BEGINS_WITH_NUMBER = re.compile(r'[-+\s".,;|]*\d')

_Line: TypeAlias = tuple[int, str, list[str], Conversion]  # Its number from 1, its text, its cells and their units.


@dataclass(frozen=True)
class Rows:
    """Successive rows. Each array has an entry a row."""

    lines: Array  # In the file, from 1.
    numbers: Array  # From 0, with a gap for each row that has no values.
    axis: Array  # The time, index or position, or NaN.
    values: Array
    warnings: dict[int, list[str]] = field(default_factory=dict)  # By the row's number.

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: slice) -> "Rows":
        numbers = self.numbers[which]
        warnings = {number: self.warnings[number] for number in self.warnings.keys() & set(numbers.tolist())}
        return Rows(self.lines[which], numbers, self.axis[which], self.values[which], warnings)

    @staticmethod
    def concatenate(blocks: Sequence["Rows"]) -> "Rows":
        if len(blocks) == 1:
            return blocks[0]
        arrays = zip(*((rows.lines, rows.numbers, rows.axis, rows.values) for rows in blocks), strict=True)
        lines, numbers, axis, values = map(np.concatenate, arrays)
        return Rows(lines, numbers, axis, values, {n: each for rows in blocks for n, each in rows.warnings.items()})


class RowReader:
    """Iterating gives blocks of `Rows`. Where the table is damaged, Unreadable follows the rows before."""

    def __init__(self, path: Path, layout: TableLayout, options: ReadOptions) -> None:
        self._layout, self._options, self._lines = layout, options, layout.lines(path)
        columns = list(layout.columns.values)
        adjacent = columns == list(range(columns[0], columns[-1] + 1))
        self._pick = itemgetter(slice(columns[0], columns[-1] + 1)) if adjacent else itemgetter(*columns)
        self._first_value = min(columns)
        self._count = 0  # The next row's number.
        self._recent: list[_Line] = []
        self._said: set[str] = set()

    def __iter__(self) -> Iterator[Rows]:
        size = max(1, _BLOCK_CELLS // self._layout.width)
        lines = self._data_lines()
        while True:
            block: list[_Line] = []
            try:
                block.extend(itertools.islice(lines, size))
            except Unreadable:
                yield from self._converted(block)
                raise
            if not block:
                return
            yield from self._converted(block)

    def _note(self, line: int, remark: str) -> None:
        """About the first line of which this is true."""
        if remark not in self._said:
            self._said.add(remark)
            self._options.note(f"line {line}: {remark}")

    def _data_lines(self) -> Iterator[_Line]:
        layout, conversion = self._layout, self._layout.columns.conversion
        split, width, heading = layout.dialect.split, layout.width, layout.preamble[-1:]
        for number, line in self._lines:
            cells = split(line)
            if len(cells) != width or not _BEGINS_WITH_NUMBER.match(line) or cells in heading:
                if not cells or is_comment(cells):
                    continue
                if self._is_text(cells):
                    if not (resumed := self._after_text(number, cells)):
                        return
                    number, line, cells, conversion = resumed
                elif not self._is_whole(number, line, cells):
                    raise self._wrong_length(number, cells)
            yield number, line, cells, conversion

    def _is_text(self, cells: list[str]) -> bool:
        layout = self._layout
        lead = cells[layout.lead if layout.lead < len(cells) else -1]
        if cells in layout.preamble[-1:] or (is_word(lead) and not layout.named):
            return True
        wordy = is_word(lead) or not lead.strip() or re.search(r"\s[^\W\d]{4}", lead)
        return bool(wordy) and not any(map(is_number, cells[layout.lead + 1 : layout.width]))

    def _is_whole(self, number: int, line: str, cells: list[str]) -> bool:
        """Whether a row has its values in their places. One whose last cells are empty is filled up."""
        layout, header = self._layout, self._layout.header
        if len(cells) > layout.width:
            spare = layout.width not in header.series and header.name(layout.width)
            if is_numeral(cells[layout.width]) and not (spare and layout.dialect.delimiter != ","):
                return header.says_remark(layout.width) or header.says_auxiliary(layout.width)
            if any(map(is_numeral, cells[layout.width :])):
                self._note(number, "numbers to the right of the table are left out")
        elif len(cells) < layout.width:
            delimiter = layout.dialect.delimiter
            parted = delimiter is not None and line.count(delimiter) >= layout.width - 1
            bare = layout.columns.labelled and len(cells) <= self._first_value
            if not (parted or (bare and line.endswith("\n"))):
                return False
            cells += [""] * (layout.width - len(cells))
        return True

    def _has_values(self, number: int, line: str, cells: list[str]) -> bool:
        if self._is_text(cells) or not self._is_whole(number, line, cells):
            return False
        values = self._pick(cells)[:48]
        return 2 * sum(map(is_number, values)) > len(values)

    def _wrong_length(self, number: int, cells: list[str]) -> Unreadable:
        layout = self._layout
        if len(cells) < layout.width and not any(layout.dialect.split(line) for _, line in self._lines):
            return Unreadable(f"is truncated: line {number} breaks off after {len(cells)} of its {layout.width} cells")
        return Unreadable(f"line {number}: there are {len(cells)} values, where the other rows have {layout.width}")

    def _after_text(self, first: int, opening: list[str]) -> _Line | None:
        """The next row of values if the text from here on is the header again, or None if no such row follows."""
        layout, text = self._layout, deque([opening], _LONGEST_HEADER)
        for number, line in self._lines:
            cells = layout.dialect.split(line)
            if cells and not is_comment(cells) and self._has_values(number, line, cells):
                break
            text.extend([cells] if cells else [])
        else:
            self._options.note(f"the text after the table is left out, from {brief(_first_filled(opening))} on")
            return None
        header = layout.header_in(list(text))
        if layout.header.names:
            again = header.has_names_of(layout.header) and self._is_text(text[-1])
        else:  # A title over each of several matrices, perhaps with its number.
            again = [_without_digits(text[-1])] == list(map(_without_digits, layout.preamble[-1:]))
        if not again and header.names and sum(map(is_word, header.names)) > len(header.names) / 2:
            raise Unreadable(f"line {first}: another table begins, under other names; give each a file of its own")
        if not again:
            column = next(column for column, cell in enumerate(opening) if cell.strip())
            raise Unreadable(f"line {first}: {brief(opening[column])} in column {column + 1} is not a number")
        self._note(first, "the header comes again, and the rows under it are read too")
        values, conversion = layout.columns.values, layout.columns.conversion
        if (units := units_of(header.rows, values)) != units_of(layout.header.rows, values) and any(units):
            conversion = noted_conversion(units, conversion.target, header, values, self._options)
        return number, line, cells, conversion

    def _converted(self, block: list[_Line]) -> Iterator[Rows]:
        for conversion, group in itertools.groupby(block, itemgetter(3)):
            lines = list(group)
            try:
                values = self._numbers(lines)
            except ValueError:
                yield from self._one_by_one(lines, conversion)
            else:
                yield self._rows(lines, self._count + np.arange(len(lines)), values, conversion)

    def _numbers(self, lines: Sequence[_Line]) -> Array:
        for column in self._layout.columns.empty:
            for _, _, cells, _ in lines:
                cells[column] = cells[column].strip() or "nan"
        picked = [*itertools.chain.from_iterable(map(self._pick, map(itemgetter(2), lines)))]
        return self._layout.dialect.numbers(picked).reshape(len(lines), -1)

    def _one_by_one(self, lines: Sequence[_Line], conversion: Conversion) -> Iterator[Rows]:
        """Leave out the rows that have no values, and stop at one that is damaged."""
        columns, good, numbers, problem = self._layout.columns, [], [], None
        for line in lines:
            if columns.labelled and all(is_missing(line[2][c]) or c in columns.empty for c in columns.values):
                self._note(line[0], "a row with a time or a label and no values is left out, as is any other such row")
                self._count += self._count > 0
            elif problem := self._fault(line):
                break
            else:
                good.append(line)
                numbers.append(self._count)
                self._count += 1
        if good:
            count = self._count
            yield self._rows(good, np.array(numbers), self._numbers(good), conversion)
            self._count = count
        if problem:
            raise problem

    def _fault(self, line: _Line) -> Unreadable | None:
        number, text, cells, _ = line
        try:
            self._numbers([line])
        except ValueError:
            pass
        else:
            return None
        for column in self._layout.columns.values:
            try:
                self._layout.dialect.numbers([cells[column]])
            except ValueError:
                break
        if not (text.endswith("\n") or any(map(str.strip, cells[column + 1 :]))) and not is_word(cells[column]):
            return Unreadable(f"is truncated: line {number} breaks off in column {column + 1}")
        cause = "has the other decimal mark than the rest" if is_numeral(cells[column]) else "is not a number"
        return Unreadable(f"line {number}: {brief(cells[column])} in column {column + 1} {cause}")

    def _rows(self, lines: list[_Line], numbers: Array, values: Array, conversion: Conversion) -> Rows:
        layout, warnings = self._layout, {}
        places = np.fromiter(map(itemgetter(0), lines), np.int64, len(lines))
        if (over := np.abs(values) > OVERLOAD).any():
            values[over] = np.copysign(np.inf, values[over])
        values = conversion(values)
        if len(flagged := np.flatnonzero(np.isinf(values).any(axis=1))):
            warnings = {number: [OVER_RANGE] for number in numbers[flagged].tolist()}
            self._note(places[flagged[0]], "a reading is over range; each frame with one has that warning")
        self._count, self._recent = int(numbers[-1]) + 1, (self._recent + lines[-_COMPARED_ROWS:])[-_COMPARED_ROWS:]
        if self._ends_in_cut_number():
            warnings.setdefault(int(numbers[-1]), []).append(CUT_NUMBER)
            self._note(places[-1], f"the file ends in {brief(lines[-1][2][-1])}, which looks like a number cut short")
        if (column := layout.columns.axis) is None:
            return Rows(places, numbers, np.full(len(lines), np.nan), values, warnings)
        return Rows(
            places, numbers, layout.dialect.numbers_or_nan([line[2][column] for line in lines]), values, warnings
        )

    def _ends_in_cut_number(self) -> bool:
        """Many whole files, too, have no final line end, so the last number must also be unlike those above it."""
        *above, (_, text, cells, _) = self._recent
        column, dialect = len(cells) - 1, self._layout.dialect
        if not (above and text[-1] in "0123456789.," and text[-1] != dialect.delimiter and is_numeral(cells[-1])):
            return False
        if column not in self._layout.columns.values:
            return False
        last, peers = cells[-1].strip(), [line[2][column].strip() for line in above if is_numeral(line[2][column])]
        many = peers if len(peers) >= 48 else [cell for line in above for cell in self._pick(line[2])[-64:]]
        decimals = {len(cell.strip().partition(dialect.decimal)[2]) for cell in many if is_numeral(cell)}
        if len(decimals) == 1 and (usual := decimals.pop()):
            return len(last.partition(dialect.decimal)[2]) < usual
        if len(peers) < 3 or len(last) >= min(*map(len, peers), statistics.median(map(len, self._pick(cells)))):
            return False
        size, *sizes = np.abs(dialect.numbers_or_nan([last, *peers])).tolist()
        return not min(sizes) / 4 <= size <= 4 * max(sizes)


def _first_filled(cells: Sequence[str]) -> str:
    return next(cell for cell in cells if cell.strip())


def _without_digits(cells: Sequence[str]) -> str:
    return re.sub(r"\d+", "", " ".join(cells))
