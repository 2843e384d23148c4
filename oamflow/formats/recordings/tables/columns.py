"""Which columns of a table are detectors or pixels, by their names and by their cells."""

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
from oamflow.formats.recordings.tables.axis_detection import even_step, forward_steps, is_light
from oamflow.formats.recordings.tables.cells import Dialect, is_missing, is_number
from oamflow.formats.recordings.tables.column_choice import chosen_columns
from oamflow.formats.recordings.tables.detectors import find_detectors, match_their_opposites
from oamflow.formats.recordings.tables.header import Header
from oamflow.formats.recordings.tables.units import Conversion, Unit, parse_unit, units_of, usual_unit

# An "axis" is a time or a position; only the rest of the table can tell which.
Role: TypeAlias = Literal["time", "index", "axis", "text"]


@dataclass(frozen=True)
class Sample:
    """The first rows of a table, each of the same length."""

    cells: Sequence[Sequence[str]]
    dialect: Dialect

    @property
    def width(self) -> int:
        return len(self.cells[0])

    @cached_property
    def numbers(self) -> Array:
        """[row, column], with NaN where a cell is no finite reading."""
        return np.stack([self.dialect.numbers_or_nan(row) for row in self.cells])

    def texts(self, column: int) -> list[str]:
        """A column's cells that are not empty."""
        return [cell for row in self.cells if (cell := row[column].strip())]

    def is_steady(self, column: int) -> bool:
        """Whether a column changes evenly, or rises in every one of many rows."""
        values = self.numbers[:, column]
        steps = forward_steps(values)
        return even_step(values) is not None or bool(len(steps) >= 11 and (steps > 0).all())


@dataclass(frozen=True)
class Columns:
    values: Sequence[int]  # In the order of the detectors.
    empty: Collection[int]  # Those of them that have no readings.
    axis: int | None  # The column that tells the rows apart.
    role: Role | None  # That of the axis.
    timed: bool  # Whether any column is named as the time, even one of dates.
    conversion: Conversion
    labelled: bool  # Whether a time, an index or a text comes before the values.


def find_columns(sample: Sample, header: Header, settings: Collection[int], options: ReadOptions) -> Columns:
    """`settings` are the columns in which an oscilloscope lists its settings beside the samples."""
    guessed = steady_columns(sample, header, settings)
    named = _named_labels(sample, header)
    texts: dict[int, Role] = dict.fromkeys([*settings, *text_columns(sample, header)], "text")
    roles = guessed | named | texts
    if options.columns:
        certain = {column for column in roles if roles[column] == "text" or sample.is_steady(column)}
        certain -= {column for column in guessed if column not in named and column in (0, 1, sample.width - 1)}
        values = chosen_columns(options.columns, [header.name(column) for column in range(sample.width)], certain)
        roles = {column: roles[column] for column in roles.keys() - values}
    else:
        values = [column for column in range(sample.width) if column not in roles]
        if not values:
            raise Unreadable("has no column of readings, only times and text; `columns` chooses some")
        _note_labels(sample, header, roles, [c for c in guessed if c not in named], values, settings, options)
        if options.kind != "image" and options.frame_axis != "last":
            values = find_detectors(sample.numbers, header, values, options)
    if empty := [c for c in values if np.isnan(sample.numbers[0, c]) and not sample.texts(c)]:
        options.note(f"read as missing, since there are no values: {header.describe(empty)}")
    axis = _axis(sample, roles, options)
    conversion = _conversion(sample, header, values, options)
    labelled = min(roles, default=sample.width) < min(values)
    timed = any(named[column] == "time" for column in named.keys() - values)
    return Columns(values, set(empty), axis, None if axis is None else roles[axis], timed, conversion, labelled)


def text_columns(sample: Sample, header: Header) -> list[int]:
    """Those with words, dates or nothing. One that is named as a detector stays, or those after it would move."""
    found = []
    for column in np.flatnonzero(np.isnan(sample.numbers).all(axis=0)).tolist():
        texts = sample.texts(column)
        wordy = not texts or any(not (is_number(cell) or is_missing(cell)) for cell in texts)
        if wordy and (column not in header.series or (column == 0 and texts)):
            found.append(column)
    return found


def steady_columns(sample: Sample, header: Header, settings: Collection[int]) -> dict[int, Role]:
    """Those that their cells show to be an index or an axis: at either end, or one before each channel."""
    numeric = np.flatnonzero(np.isfinite(sample.numbers).any(axis=0)).tolist()
    numeric = [column for column in numeric if column not in settings and not header.says_remark(column)]
    if len(numeric) < 4:
        return {}

    def is_label(column: int, neighbour: int) -> bool:
        numbers = sample.numbers
        return sample.is_steady(column) and not is_light(numbers[:, column], numbers[:, neighbour], inner)

    inner = sample.numbers[:, numeric[2:-1]]
    if all(map(sample.is_steady, numeric[::2])) and not any(map(sample.is_steady, numeric[1::2])):
        found = numeric[::2]
    else:
        found = list(itertools.takewhile(lambda column: is_label(column, numeric[2]), numeric[:2]))
        found += [numeric[-1]] * is_label(numeric[-1], numeric[-2])
    return {column: "index" if even_step(sample.numbers[:, column]) == 1 else "axis" for column in sorted(found)}


def _named_labels(sample: Sample, header: Header) -> dict[int, Role]:
    roles: dict[int, Role] = {}
    for column in range(sample.width if header.names else 0):
        leading = column == 0 or (column == 1 and (0 in roles or np.isnan(sample.numbers[:, 0]).all()))
        if header.says_time(column):  # Among the detectors, one may be called "second diode".
            steps = forward_steps(sample.numbers[:, column])
            rises = column == sample.width - 1 or (steps < 0).sum() <= len(steps) / 5
            roles |= {column: "time"} if leading or rises else {}
        elif header.says_t(column):
            rises = column not in header.series and (len(sample.cells) < 3 or sample.is_steady(column))
            roles |= {column: "time"} if leading or rises else {}
        elif leading and header.says_index(column) and (len(sample.cells) < 3 or sample.is_steady(column)):
            step = even_step(sample.numbers[:, column])
            roles[column] = "index" if step == 1 or len(sample.cells) < 3 else "axis"
    return roles


def _note_labels(
    sample: Sample,
    header: Header,
    roles: dict[int, Role],
    guessed: Sequence[int],
    values: Sequence[int],
    settings: Collection[int],
    options: ReadOptions,
) -> None:
    """Say what is left out, but for times and indices that are named, and words before the numbers."""
    for role, meaning in (("index", "an index"), ("axis", "a time or a position")):
        if found := [column for column in guessed if roles[column] == role]:
            options.note(f"read as {meaning}, since the values change steadily: {header.describe(found)}")
    if any(map(sample.texts, settings)):
        options.note("the settings that are listed beside the samples are left out")
    texts = [column for column in sorted(roles) if roles[column] == "text" and column not in settings]
    doubtful = [
        column
        for column in texts
        if (values[0] < column < values[-1] and not header.says_time(column))
        or any(re.match(r"[-+]?[\d.,]+\s+[-+\d.,]+$", cell) for cell in sample.texts(column))
    ]
    if doubtful:
        options.note(f"left out, as holding no numbers: {header.describe(doubtful)}")


def _axis(sample: Sample, roles: dict[int, Role], options: ReadOptions) -> int | None:
    """The column that best tells the rows apart."""
    order = {"time": 0, "axis": 1, "index": 2}
    found = [column for column in sorted(roles) if roles[column] != "text"]
    if not found:
        return None
    axis = min(found, key=lambda column: (not sample.is_steady(column), order[roles[column]]))
    step = even_step(sample.numbers[:, axis])
    if step and len(found) > 3 and (np.abs(sample.numbers[:, found[-1]] - sample.numbers[:, axis]) > step).any():
        options.note("the channels have different times, but each row is read as one frame")
    return axis


def _conversion(sample: Sample, header: Header, values: Sequence[int], options: ReadOptions) -> Conversion:
    """To the unit that most columns have, or that the recording has had so far."""
    units = units_of(header.rows, values)
    usual = usual_unit(units)
    if (changed := Conversion(units, usual).changed) and match_their_opposites(sample.numbers[:, values], changed):
        columns = header.describe([values[i] for i in changed])
        options.note(f"the header gives another unit for {columns}, but the values fit the others' and are not scaled")
        units = [usual] * len(values)
    return noted_conversion(units, parse_unit(options.unit or "") or usual, header, values, options)


def noted_conversion(
    units: Sequence[Unit | None], target: Unit | None, header: Header, values: Sequence[int], options: ReadOptions
) -> Conversion:
    usual = usual_unit(units)
    if usual and target and usual.base != target.base:
        raise Unreadable(f"has readings in {usual.symbol}, which cannot go with those in {brief(target.symbol)}")
    conversion = Conversion(units, target)
    for unit in dict.fromkeys(units[i] for i in conversion.changed):
        assert unit and target
        columns = [column for column, each in zip(values, units, strict=True) if each == unit]
        which = "all columns" if len(columns) == len(values) else header.describe(columns)
        options.note(f"converted from {unit.symbol} to {target.symbol}: {which}")
    return conversion
