"""The rows above a table that name its columns, and what the names say."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from oamflow.core.errors import brief
from oamflow.formats.recordings.tables.cells import Dialect, is_number
from oamflow.formats.recordings.tables.units import without_unit

_TIME = re.compile(r"(?<![^\W_])(?:time|(?:x-axis|x_value|seconds?|zeit|temps|tiempo|tempo)(?![^\W_]))", re.IGNORECASE)
_T = re.compile(r"\bt(?![^\W_])", re.IGNORECASE)
_INDEX = re.compile(
    r"(?:|#|x|y|n|no|index|row|frames?|samples?|sequence|date|unnamed: 0|pos(?:ition)?|pixel)\.?", re.IGNORECASE
)
_REMARK = re.compile(r"(?:comment|note|remark|annotation|event|marker)s?", re.IGNORECASE)
_AUXILIARY = re.compile(
    r"(?:ext(?:ernal)?)?(?:trig(?:ger)?|sync|clock|clk|gate|ttl|ext)(?:in|out|input|level|signal)?"
    r"|aux|math|status|flags?|temp(?:erature?)?|sum|total|mean|average|avg"
)
_LONGEST_NAME = 100


@dataclass(frozen=True)
class Header:
    """`rows` have a cell above each column. One of them has the `names`; others may have units or settings."""

    rows: Sequence[Sequence[str]] = ()
    names: Sequence[str] = ()

    @cached_property
    def series(self) -> set[int]:
        """The columns whose names differ only in a number or a last letter, as detectors' do, if there are many."""
        stems = {column: _stem(name) for column, name in enumerate(self.names) if name and not _TIME.search(name)}
        for stem, count in Counter(stems.values()).most_common(1):
            if count >= max(4, 0.6 * len(stems)):
                return {column for column in stems if stems[column] == stem}
        return set()

    @cached_property
    def _telling(self) -> list[Sequence[str]]:
        """The last rows, without a title above the names, or a row that calls most columns a time."""
        rows = self.rows[-3:]
        first = rows.index(self.names) if self.names in rows else 0
        rows = [row for i, row in enumerate(rows) if i >= first or Header(names=row).series]
        times = [sum(bool(_TIME.search(cell) or _T.search(cell)) for cell in row[:64]) / len(row[:64]) for row in rows]
        return [row for row, share in zip(rows, times, strict=True) if share <= 0.6]

    def above(self, column: int) -> list[str]:
        return [row[column] for row in self._telling if column < len(row)]

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def describe(self, columns: Sequence[int]) -> str:
        """
        >>> Header(names=["t", "CH1"]).describe([1, 2])
        "columns 2 ('CH1'), 3"
        """
        some = [
            f"{column + 1} ({brief(name)})" if (name := self.name(column)) else f"{column + 1}"
            for column in columns[:4]
        ]
        more = f" and {len(columns) - 4:,} more" * (len(columns) > 4)
        return f"column{'s' * (len(columns) > 1)} {', '.join(some)}{more}"

    def says_time(self, column: int) -> bool:
        return any(map(_TIME.search, self.above(column)))

    def says_t(self, column: int) -> bool:
        """That may be the time, a temperature, or the twentieth of channels that have letters."""
        return any(map(_T.search, self.above(column)))

    def says_index(self, column: int) -> bool:
        return any(_INDEX.fullmatch(without_unit(name)) for name in self.above(column))

    def says_remark(self, column: int) -> bool:
        return column not in self.series and bool(_REMARK.fullmatch(self.name(column)))

    def says_auxiliary(self, column: int) -> bool:
        """Whether a column is named as a signal that is recorded beside detectors, such as a trigger."""
        return column not in self.series and bool(_AUXILIARY.fullmatch(_stem(self.name(column))))

    def shifted(self, count: int) -> "Header":
        """For a table whose first columns have no cell in the header."""
        return replace(self, rows=[[*[""] * count, *row] for row in self.rows], names=[*[""] * count, *self.names])

    def has_names_of(self, other: "Header") -> bool:
        return [without_unit(name) for name in self.names if name] == [without_unit(n) for n in other.names if n]


def find_header(preamble: Sequence[Sequence[str]], width: int, dialect: Dialect) -> Header:
    """From the rows before a table of `width` columns. Its names may be too few, if they are a series."""
    rows = [_cleaned(row) for row in preamble if 2 * len(row) >= width][-32:]
    if not dialect.delimiter:  # Only the count shows that spaces part the names, and not the words of a sentence.
        rows = [row if len(row) == width else _rejoined(row) for row in rows]
        rows = [row for row in rows if len(row) == width or len(Header(names=row).series) >= len(row) - 2 > 0]
    candidates = [row for row in rows[-3:] if len(row) >= width or Header(names=row).series]
    if not candidates:
        return Header()

    def likelihood(row: list[str]) -> tuple[bool, bool, int]:
        distinct = len(set(row[:width])) > width / 3
        return distinct, bool(Header(names=row).series) or row is candidates[-1], -sum(map(is_number, row[:48]))

    names = max(reversed(candidates), key=likelihood)
    return Header(rows, names)


def _cleaned(row: Sequence[str]) -> list[str]:
    """Without quotation marks, or the mark that makes a comment of the row."""
    cells = [cell[:_LONGEST_NAME].strip().strip("\"'") for cell in row]
    return [cells[0].lstrip("#%/ "), *cells[1:]]


def _rejoined(words: Sequence[str]) -> list[str]:
    """
    >>> _rejoined(["", "Time", "(s)", "Channel", "A", "[mV]", "CH", "2"])
    ['Time (s)', 'Channel A [mV]', 'CH 2']
    """
    names: list[str] = []
    for word in filter(None, words):
        numbers = re.fullmatch(r"\d+|[A-Z]", word) and names and re.fullmatch(r"(?i)ch\w*|det\w*|pd", names[-1])
        if names and (numbers or (word[0] in "([" and names[-1][-1] not in ")]")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _stem(name: str) -> str:
    """
    >>> _stem("Channel B (mV)"), _stem("Dev1/ai12")
    ('channel', 'devai')
    """
    return re.sub(r"[\W\d_]", "", re.sub(r"(?<![A-Z])[A-Z]$|\b[a-z]$", "", without_unit(name))).lower()
