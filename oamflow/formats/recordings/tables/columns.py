"""Decide which columns of a table are detectors or pixels, from their names and their cells."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.tables.axis_detection import even_step, forward_steps, is_steady_light
from oamflow.formats.recordings.tables.cells import Dialect, is_missing, is_number
from oamflow.formats.recordings.tables.column_choice import parse_column_choice
from oamflow.formats.recordings.tables.detectors import find_detectors, match_opposite_detectors
from oamflow.formats.recordings.tables.header import TableHeader
from oamflow.formats.recordings.tables.units import ColumnUnit, UnitConversion, column_units, commonest_unit, parse_unit

# An "axis" is a time or a position; only the rest of the table can tell which.
ColumnRole: TypeAlias = Literal["time", "index", "axis", "text"]


@dataclass(frozen=True)
class TableSample:
    """The first rows of a table's data, as text. All the rows have the same number of cells."""

    cells: Sequence[Sequence[str]]
    dialect: Dialect

    @property
    def width(self) -> int:
        return len(self.cells[0])

    @cached_property
    def numbers(self) -> Array:
        """The cells as float64 [row, column], with NaN for each cell that is not a finite reading."""
        return np.stack([self.dialect.parse_or_nan(row) for row in self.cells])

    def filled_cells(self, column: int) -> list[str]:
        """Return the cells of a column that are not empty."""
        return [cell for row in self.cells if (cell := row[column].strip())]

    def is_steady(self, column: int) -> bool:
        """Tell whether a column changes in even steps, or rises in every one of at least 11 steps."""
        values = self.numbers[:, column]
        steps = forward_steps(values)
        return even_step(values) is not None or bool(len(steps) >= 11 and (steps > 0).all())


@dataclass(frozen=True)
class TableColumns:
    """What each column of a table holds. Columns are given by their indices, from 0."""

    values: Sequence[int]  # The columns of light, in the order of the detectors.
    empty: Collection[int]  # The columns of `values` that have no readings.
    axis: int | None  # The column that identifies each row: a time, an index or a position.
    role: ColumnRole | None  # What the `axis` column holds.
    has_time: bool  # Whether any column is named as a time, even if it holds dates.
    conversion: UnitConversion
    has_leading_label: bool  # Whether a time, an index or a text comes before the values.


def find_columns(
    sample: TableSample, header: TableHeader, settings: Collection[int], options: ReadOptions
) -> TableColumns:
    """Classify a table's columns, following the option `columns` if it is set, and note any that are left out.

    `settings` are the columns in which an oscilloscope lists its settings beside the samples.
    """
    guessed = steady_columns(sample, header, settings)
    named = _roles_from_names(sample, header)
    texts: dict[int, ColumnRole] = dict.fromkeys([*settings, *text_columns(sample, header)], "text")
    roles = guessed | named | texts
    if options.columns:
        certain = {column for column in roles if roles[column] == "text" or sample.is_steady(column)}
        certain -= {column for column in guessed if column not in named and column in (0, 1, sample.width - 1)}
        values = parse_column_choice(options.columns, [header.name(column) for column in range(sample.width)], certain)
        roles = {column: roles[column] for column in roles.keys() - values}
    else:
        values = [column for column in range(sample.width) if column not in roles]
        if not values:
            raise Unreadable("has no column of readings, only times and text; `columns` chooses some")
        _note_left_out(sample, header, roles, [c for c in guessed if c not in named], values, settings, options)
        if options.kind != "image" and options.frame_axis != "last":
            values = find_detectors(sample.numbers, header, values, options)
    if empty := [c for c in values if np.isnan(sample.numbers[0, c]) and not sample.filled_cells(c)]:
        options.note(f"read as missing, since there are no values: {header.describe(empty)}")
    axis = _choose_axis(sample, roles, options)
    conversion = _choose_conversion(sample, header, values, options)
    has_leading_label = min(roles, default=sample.width) < min(values)
    has_time = any(named[column] == "time" for column in named.keys() - values)
    return TableColumns(
        values, set(empty), axis, None if axis is None else roles[axis], has_time, conversion, has_leading_label
    )


def text_columns(sample: TableSample, header: TableHeader) -> list[int]:
    """List the columns that hold words, dates or nothing.

    A column that is named like a detector is not listed, because leaving it out would shift the detectors after it.
    """
    found = []
    for column in np.flatnonzero(np.isnan(sample.numbers).all(axis=0)).tolist():
        cells = sample.filled_cells(column)
        is_text = not cells or any(not (is_number(cell) or is_missing(cell)) for cell in cells)
        if is_text and (column not in header.series or (column == 0 and cells)):
            found.append(column)
    return found


def steady_columns(sample: TableSample, header: TableHeader, settings: Collection[int]) -> dict[int, ColumnRole]:
    """Find the columns whose values show them to be an index or an axis, and return the role of each.

    They can be the first two numeric columns, the last one, or one before each channel.
    """
    numeric = np.flatnonzero(np.isfinite(sample.numbers).any(axis=0)).tolist()
    numeric = [column for column in numeric if column not in settings and not header.is_remark(column)]
    if len(numeric) < 4:
        return {}

    def is_label(column: int, neighbour: int) -> bool:
        numbers = sample.numbers
        return sample.is_steady(column) and not is_steady_light(numbers[:, column], numbers[:, neighbour], inner)

    inner = sample.numbers[:, numeric[2:-1]]
    if all(map(sample.is_steady, numeric[::2])) and not any(map(sample.is_steady, numeric[1::2])):
        found = numeric[::2]
    else:
        found = list(itertools.takewhile(lambda column: is_label(column, numeric[2]), numeric[:2]))
        found += [numeric[-1]] * is_label(numeric[-1], numeric[-2])
    return {column: "index" if even_step(sample.numbers[:, column]) == 1 else "axis" for column in sorted(found)}


def _roles_from_names(sample: TableSample, header: TableHeader) -> dict[int, ColumnRole]:
    """Find the columns whose names show them to be a time, an index or an axis, and return the role of each."""
    roles: dict[int, ColumnRole] = {}
    for column in range(sample.width if header.names else 0):
        leading = column == 0 or (column == 1 and (0 in roles or np.isnan(sample.numbers[:, 0]).all()))
        if header.is_time(column):  # Among the detectors, one may be called "second diode".
            steps = forward_steps(sample.numbers[:, column])
            rises = column == sample.width - 1 or (steps < 0).sum() <= len(steps) / 5
            roles |= {column: "time"} if leading or rises else {}
        elif header.is_letter_t(column):
            rises = column not in header.series and (len(sample.cells) < 3 or sample.is_steady(column))
            roles |= {column: "time"} if leading or rises else {}
        elif leading and header.is_index(column) and (len(sample.cells) < 3 or sample.is_steady(column)):
            step = even_step(sample.numbers[:, column])
            roles[column] = "index" if step == 1 or len(sample.cells) < 3 else "axis"
    return roles


def _note_left_out(
    sample: TableSample,
    header: TableHeader,
    roles: dict[int, ColumnRole],
    guessed: Sequence[int],
    values: Sequence[int],
    settings: Collection[int],
    options: ReadOptions,
) -> None:
    """Note the columns that are left out, other than named times and indices, and text at the ends."""
    for role, meaning in (("index", "an index"), ("axis", "a time or a position")):
        if found := [column for column in guessed if roles[column] == role]:
            options.note(f"read as {meaning}, since the values change steadily: {header.describe(found)}")
    if any(map(sample.filled_cells, settings)):
        options.note("the settings that are listed beside the samples are left out")
    texts = [column for column in sorted(roles) if roles[column] == "text" and column not in settings]
    doubtful = [
        column
        for column in texts
        if (values[0] < column < values[-1] and not header.is_time(column))
        or any(re.match(r"[-+]?[\d.,]+\s+[-+\d.,]+$", cell) for cell in sample.filled_cells(column))
    ]
    if doubtful:
        options.note(f"left out, as holding no numbers: {header.describe(doubtful)}")


def _choose_axis(sample: TableSample, roles: dict[int, ColumnRole], options: ReadOptions) -> int | None:
    """Return the column that best identifies each row, preferring a steady one and then a time.

    None if there is none.
    """
    order = {"time": 0, "axis": 1, "index": 2}
    found = [column for column in sorted(roles) if roles[column] != "text"]
    if not found:
        return None
    axis = min(found, key=lambda column: (not sample.is_steady(column), order[roles[column]]))
    step = even_step(sample.numbers[:, axis])
    if step and len(found) > 3 and (np.abs(sample.numbers[:, found[-1]] - sample.numbers[:, axis]) > step).any():
        options.note("the channels have different times, but each row is read as one frame")
    return axis


def _choose_conversion(
    sample: TableSample, header: TableHeader, values: Sequence[int], options: ReadOptions
) -> UnitConversion:
    """Return the conversion to the unit of the recording's earlier files, or else to the columns' commonest."""
    units = column_units(header.rows, values)
    usual = commonest_unit(units)
    changed = UnitConversion(units, usual).changed
    if changed and match_opposite_detectors(sample.numbers[:, values], changed):
        columns = header.describe([values[i] for i in changed])
        options.note(f"the header gives another unit for {columns}, but the values fit the others' and are not scaled")
        units = [usual] * len(values)
    return make_conversion(units, parse_unit(options.unit or "") or usual, header, values, options)


def make_conversion(
    units: Sequence[ColumnUnit | None],
    target: ColumnUnit | None,
    header: TableHeader,
    values: Sequence[int],
    options: ReadOptions,
) -> UnitConversion:
    """Return the conversion of the columns `values` from their `units` to `target`, and note what it changes.

    Raise `Unreadable` if the columns measure a different quantity from `target`.
    """
    usual = commonest_unit(units)
    if usual and target and usual.base != target.base:
        raise Unreadable(f"has readings in {usual.symbol}, which cannot go with those in {brief(target.symbol)}")
    conversion = UnitConversion(units, target)
    for unit in dict.fromkeys(units[i] for i in conversion.changed):
        assert unit and target
        columns = [column for column, each in zip(values, units, strict=True) if each == unit]
        which = "all columns" if len(columns) == len(values) else header.describe(columns)
        options.note(f"converted from {unit.symbol} to {target.symbol}: {which}")
    return conversion
