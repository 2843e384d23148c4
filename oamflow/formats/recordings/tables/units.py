"""The units in a table's header, and how to bring its columns to one of them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array

# In either case, since some headers are all capitals and no detector gives megavolts. "�" is a µ in a legacy code page.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELLINGS = {"kilo": "k", "milli": "m", "nano": "n", "pico": "p"} | dict.fromkeys(("micro", "u", "μ", "�"), "µ")
_PREFIX = f"({'|'.join([*_SPELLINGS, *_PREFIXES])})"
_SIGNAL = re.compile(rf"{_PREFIX}(v(?:olts?)?|a(?:mps?|mperes?)?|w(?:atts?)?)(?: ?(?:dc|rms))?")
_SECONDS = re.compile(rf"(?<![a-z]){_PREFIX}s(?:ec\w*)?\b")
_LONG_TIMES = {r"min(?:utes?)?": 60.0, r"h|hours?": 3600.0}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SUFFIX = re.compile(r"(?:/|_| in | )\s*([^\s/_]+)$")


class Unit(NamedTuple):
    symbol: str
    base: str  # "V", "A" or "W", or else the symbol.
    factor: float = 1.0

    @property
    def linear(self) -> "Unit":
        return Unit("mW", "W", 1e-3) if self == _DBM else self


_DBM = Unit("dBm", "W", 1e-3)


def parse_unit(text: str) -> Unit | None:
    """
    >>> parse_unit("Millivolts"), parse_unit("°C")
    (Unit(symbol='mV', base='V', factor=0.001), None)
    """
    text = text.strip().lower()
    if found := _SIGNAL.fullmatch(text):
        prefix, base = _SPELLINGS.get(found[1], found[1]), found[2][0].upper()
        return Unit(prefix + base, base, _PREFIXES[prefix])
    return _DBM if text == "dbm" else None


def without_unit(name: str) -> str:
    """
    >>> [without_unit(name) for name in ("CH1 [mV]", "CH1/mV", "Channel A")]
    ['CH1', 'CH1', 'Channel A']
    """
    if found := _BRACKETS.search(name):
        return name[: found.start()].rstrip(" _")
    found = _SUFFIX.search(name)
    return name[: found.start()].rstrip() if found and found[0] != " A" and parse_unit(found[1]) else name


def units_of(rows: Sequence[Sequence[str]], columns: Sequence[int]) -> list[Unit | None]:
    """Each column's unit, from the last row of a header in which most have a unit of one quantity."""
    for row in reversed(rows):
        units = [_unit_in(row[column]) if column < len(row) else None for column in columns]
        bases = Counter(unit.base for unit in units if unit and parse_unit(unit.symbol))
        if bases and max(bases.values()) > len(columns) / 2:
            return units
    return [None] * len(columns)


def _unit_in(cell: str) -> Unit | None:
    if found := _BRACKETS.search(cell):
        return parse_unit(found[1]) or Unit(found[1], found[1])
    found = _SUFFIX.search(cell)
    return parse_unit(cell) or (parse_unit(found[1]) if found else None)


def usual_unit(units: Sequence[Unit | None]) -> Unit | None:
    """The linear unit that most columns have, or the larger of two that are as common."""
    known = [unit.linear for unit in units if unit and parse_unit(unit.symbol)]
    bases, counts = Counter(unit.base for unit in known), Counter(known)
    return max(counts, key=lambda unit: (bases[unit.base], counts[unit], unit.factor), default=None)


@dataclass(frozen=True)
class Conversion:
    """From the `units` of some columns to the `target`. Columns of another quantity, or with no unit, stay."""

    units: Sequence[Unit | None] = ()
    target: Unit | None = None

    @property
    def changed(self) -> list[int]:
        target = self.target
        return [
            i for i, unit in enumerate(self.units) if unit and target and unit.base == target.base and unit != target
        ]

    def __call__(self, values: Array) -> Array:
        """[row, column] in the target unit."""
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


def seconds_in(names: Sequence[str]) -> float:
    """The unit of a time column, from the cells above it.

    >>> seconds_in(["Time", "(ms)"]), seconds_in(["t [min]"]), seconds_in(["Time"])
    (0.001, 60.0, 1.0)
    """
    for name in map(str.lower, reversed(names)):
        if found := _SECONDS.search(name):
            return _PREFIXES[_SPELLINGS.get(found[1], found[1])]
        for word, seconds in _LONG_TIMES.items():
            if re.search(rf"(?<![a-z])(?:{word})\b", name):
                return seconds
    return 1.0
