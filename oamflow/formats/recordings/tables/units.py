"""Parse the units in a table's header, and convert its columns to a common unit."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array

# Units are matched in lower case, since some headers are all capitals and no detector gives megavolts. "�" is what a µ
# in a legacy code page decodes to.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELLINGS = {"kilo": "k", "milli": "m", "nano": "n", "pico": "p"} | dict.fromkeys(("micro", "u", "μ", "�"), "µ")
_PREFIX = f"({'|'.join([*_SPELLINGS, *_PREFIXES])})"
_SIGNAL_UNIT = re.compile(rf"{_PREFIX}(v(?:olts?)?|a(?:mps?|mperes?)?|w(?:atts?)?)(?: ?(?:dc|rms))?")
_SECONDS_UNIT = re.compile(rf"(?<![a-z]){_PREFIX}s(?:ec\w*)?\b")
_LONGER_TIME_UNITS = {r"min(?:utes?)?": 60.0, r"h|hours?": 3600.0}
_UNIT_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_UNIT_AS_SUFFIX = re.compile(r"(?:/|_| in | )\s*([^\s/_]+)$")


class ColumnUnit(NamedTuple):
    """A unit such as mV, which is `factor` times its `base` unit."""

    symbol: str
    base: str  # "V", "A" or "W", or else the symbol.
    factor: float = 1.0

    @property
    def linear(self) -> "ColumnUnit":
        """The unit itself, or mW in place of dBm."""
        return ColumnUnit("mW", "W", 1e-3) if self == _DBM else self


_DBM = ColumnUnit("dBm", "W", 1e-3)


def parse_unit(text: str) -> ColumnUnit | None:
    """Parse a unit of voltage, current or power. Return None for any other text.

    >>> parse_unit("Millivolts"), parse_unit("°C")
    (ColumnUnit(symbol='mV', base='V', factor=0.001), None)
    """
    text = text.strip().lower()
    if found := _SIGNAL_UNIT.fullmatch(text):
        prefix, base = _SPELLINGS.get(found[1], found[1]), found[2][0].upper()
        return ColumnUnit(prefix + base, base, _PREFIXES[prefix])
    return _DBM if text == "dbm" else None


def without_unit(name: str) -> str:
    """Remove the unit from the end of a column's name.

    >>> [without_unit(name) for name in ("CH1 [mV]", "CH1/mV", "Channel A")]
    ['CH1', 'CH1', 'Channel A']
    """
    if found := _UNIT_IN_BRACKETS.search(name):
        return name[: found.start()].rstrip(" _")
    found = _UNIT_AS_SUFFIX.search(name)
    return name[: found.start()].rstrip() if found and found[0] != " A" and parse_unit(found[1]) else name


def column_units(rows: Sequence[Sequence[str]], columns: Sequence[int]) -> list[ColumnUnit | None]:
    """Return the unit of each of `columns`, or None where it has none.

    The units come from the last of the header's `rows` in which most columns have a unit of the same quantity.
    """
    for row in reversed(rows):
        units = [_unit_in(row[column]) if column < len(row) else None for column in columns]
        bases = Counter(unit.base for unit in units if unit and parse_unit(unit.symbol))
        if bases and max(bases.values()) > len(columns) / 2:
            return units
    return [None] * len(columns)


def _unit_in(cell: str) -> ColumnUnit | None:
    if found := _UNIT_IN_BRACKETS.search(cell):
        return parse_unit(found[1]) or ColumnUnit(found[1], found[1])
    found = _UNIT_AS_SUFFIX.search(cell)
    return parse_unit(cell) or (parse_unit(found[1]) if found else None)


def commonest_unit(units: Sequence[ColumnUnit | None]) -> ColumnUnit | None:
    """Return the linear unit that most columns have, or the larger unit in a tie. None if no unit is known."""
    known = [unit.linear for unit in units if unit and parse_unit(unit.symbol)]
    bases, counts = Counter(unit.base for unit in known), Counter(known)
    return max(counts, key=lambda unit: (bases[unit.base], counts[unit], unit.factor), default=None)


@dataclass(frozen=True)
class UnitConversion:
    """Converts columns from their `units` to `target`. Columns with no unit, or of another quantity, are unchanged."""

    units: Sequence[ColumnUnit | None] = ()
    target: ColumnUnit | None = None

    @property
    def changed(self) -> list[int]:
        """The indices into `units` of the columns that are converted."""
        target = self.target
        return [
            i for i, unit in enumerate(self.units) if unit and target and unit.base == target.base and unit != target
        ]

    def __call__(self, values: Array) -> Array:
        """Return [row, column] values in the target unit. The argument is not modified."""
        if not (changed := self.changed):
            return values
        values = values.copy()
        for i in changed:
            unit = self.units[i]
            assert unit and self.target
            with np.errstate(over="ignore"):
                linear = 10 ** (values[:, i] / 10) if unit == _DBM else values[:, i]
                values[:, i] = linear * (unit.factor / self.target.factor)
        return values


def seconds_per_unit(names: Sequence[str]) -> float:
    """Return the unit of a time column in seconds, given the header's cells above it. The default is 1.

    >>> seconds_per_unit(["Time", "(ms)"]), seconds_per_unit(["t [min]"]), seconds_per_unit(["Time"])
    (0.001, 60.0, 1.0)
    """
    for name in map(str.lower, reversed(names)):
        if found := _SECONDS_UNIT.search(name):
            return _PREFIXES[_SPELLINGS.get(found[1], found[1])]
        for word, seconds in _LONGER_TIME_UNITS.items():
            if re.search(rf"(?<![a-z])(?:{word})\b", name):
                return seconds
    return 1.0
