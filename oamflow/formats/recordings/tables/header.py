"""Find the rows above a table that name its columns, and interpret the names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from oamflow.core.errors import brief
from oamflow.formats.recordings.tables.cells import Dialect, is_number
from oamflow.formats.recordings.tables.units import without_unit

_TIME = re.compile(r"(?<![^\W_])(?:time|(?:x-axis|x_value|seconds?|zeit|temps|tiempo|tempo)(?![^\W_]))", re.IGNORECASE)
_LETTER_T = re.compile(r"\bt(?![^\W_])", re.IGNORECASE)
_INDEX = re.compile(
    r"(?:|#|x|y|n|no|index|row|frames?|samples?|sequence|date|unnamed: 0|pos(?:ition)?|pixel)\.?", re.IGNORECASE
)
_REMARK = re.compile(r"(?:comment|note|remark|annotation|event|marker)s?", re.IGNORECASE)
_AUXILIARY = re.compile(
    r"(?:ext(?:ernal)?)?(?:trig(?:ger)?|sync|clock|clk|gate|ttl|ext)(?:in|out|input|level|signal)?"
    r"|aux|math|status|flags?|temp(?:erature?)?|sum|total|mean|average|avg"
)
_MAX_NAME_CHARACTERS = 100


@dataclass(frozen=True)
class TableHeader:
    """The rows above a table that have a cell for each column.

    One of the `rows` has the columns' `names`. The others may have units or settings.
    """

    rows: Sequence[Sequence[str]] = ()
    names: Sequence[str] = ()

    @cached_property
    def series(self) -> set[int]:
        """The columns whose names differ only in a number or a last letter, such as CH1, CH2 and so on.

        The set is empty unless at least four columns, and most of them, are named so.
        """
        stems = {column: _name_stem(name) for column, name in enumerate(self.names) if name and not _TIME.search(name)}
        for stem, count in Counter(stems.values()).most_common(1):
            if count >= max(4, 0.6 * len(stems)):
                return {column for column in stems if stems[column] == stem}
        return set()

    @cached_property
    def _relevant_rows(self) -> list[Sequence[str]]:
        """The last three rows, without a title above the names or a row that labels most columns as times."""
        rows = self.rows[-3:]
        first = rows.index(self.names) if self.names in rows else 0
        rows = [row for i, row in enumerate(rows) if i >= first or TableHeader(names=row).series]
        times = [
            sum(bool(_TIME.search(cell) or _LETTER_T.search(cell)) for cell in row[:64]) / len(row[:64]) for row in rows
        ]
        return [row for row, share in zip(rows, times, strict=True) if share <= 0.6]

    def cells_above(self, column: int) -> list[str]:
        """Return the cells above a column, such as its name and its unit."""
        return [row[column] for row in self._relevant_rows if column < len(row)]

    def name(self, column: int) -> str:
        """Return a column's name, or "" if it has none."""
        return self.names[column] if column < len(self.names) else ""

    def describe(self, columns: Sequence[int]) -> str:
        """Name some columns for a message, numbering them from 1.

        >>> TableHeader(names=["t", "CH1"]).describe([1, 2])
        "columns 2 ('CH1'), 3"
        """
        first_few = [
            f"{column + 1} ({brief(name)})" if (name := self.name(column)) else f"{column + 1}"
            for column in columns[:4]
        ]
        more = f" and {len(columns) - 4:,} more" * (len(columns) > 4)
        return f"column{'s' * (len(columns) > 1)} {', '.join(first_few)}{more}"

    def is_time(self, column: int) -> bool:
        """Tell whether a column is labelled with a word for time."""
        return any(map(_TIME.search, self.cells_above(column)))

    def is_letter_t(self, column: int) -> bool:
        """Tell whether a column is labelled "t", which may mean time, temperature or the twentieth lettered channel."""
        return any(map(_LETTER_T.search, self.cells_above(column)))

    def is_index(self, column: int) -> bool:
        """Tell whether a column is labelled as an index or a position, or has an empty label."""
        return any(_INDEX.fullmatch(without_unit(name)) for name in self.cells_above(column))

    def is_remark(self, column: int) -> bool:
        """Tell whether a column is named as comments or event markers."""
        return column not in self.series and bool(_REMARK.fullmatch(self.name(column)))

    def is_auxiliary(self, column: int) -> bool:
        """Tell whether a column is named as a signal that is recorded beside the detectors, such as a trigger."""
        return column not in self.series and bool(_AUXILIARY.fullmatch(_name_stem(self.name(column))))

    def shifted(self, count: int) -> "TableHeader":
        """Return the header moved `count` columns to the right, for a table whose first columns have no names."""
        return replace(self, rows=[[*[""] * count, *row] for row in self.rows], names=[*[""] * count, *self.names])

    def has_same_names(self, other: "TableHeader") -> bool:
        """Tell whether two headers have the same names, ignoring units and empty names."""
        return [without_unit(name) for name in self.names if name] == [without_unit(n) for n in other.names if n]


def find_header(preamble: Sequence[Sequence[str]], width: int, dialect: Dialect) -> TableHeader:
    """Find the header among the rows that precede a table of `width` columns. It is empty if there is none.

    A row with too few names is accepted if the names form a series, such as CH1, CH2 and so on.
    """
    rows = [_clean_row(row) for row in preamble if 2 * len(row) >= width][-32:]
    if not dialect.delimiter:  # With no delimiter, only the number of words tells a row of names from a sentence.
        rows = [row if len(row) == width else _rejoin_names(row) for row in rows]
        rows = [row for row in rows if len(row) == width or len(TableHeader(names=row).series) >= len(row) - 2 > 0]
    candidates = [row for row in rows[-3:] if len(row) >= width or TableHeader(names=row).series]
    if not candidates:
        return TableHeader()

    def likelihood(row: list[str]) -> tuple[bool, bool, int]:
        distinct = len(set(row[:width])) > width / 3
        return distinct, bool(TableHeader(names=row).series) or row is candidates[-1], -sum(map(is_number, row[:48]))

    names = max(reversed(candidates), key=likelihood)
    return TableHeader(rows, names)


def _clean_row(row: Sequence[str]) -> list[str]:
    """Strip quotation marks from a row's cells, and any comment mark from its first cell."""
    cells = [cell[:_MAX_NAME_CHARACTERS].strip().strip("\"'") for cell in row]
    return [cells[0].lstrip("#%/ "), *cells[1:]]


def _rejoin_names(words: Sequence[str]) -> list[str]:
    """Rejoin the words of names that were split at white space.

    >>> _rejoin_names(["", "Time", "(s)", "Channel", "A", "[mV]", "CH", "2"])
    ['Time (s)', 'Channel A [mV]', 'CH 2']
    """
    names: list[str] = []
    for word in filter(None, words):
        is_channel_number = (
            re.fullmatch(r"\d+|[A-Z]", word) and names and re.fullmatch(r"(?i)ch\w*|det\w*|pd", names[-1])
        )
        if names and (is_channel_number or (word[0] in "([" and names[-1][-1] not in ")]")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _name_stem(name: str) -> str:
    """Reduce a name to the lower-case letters that it shares with the other names of a series.

    >>> _name_stem("Channel B (mV)"), _name_stem("Dev1/ai12")
    ('channel', 'devai')
    """
    return re.sub(r"[\W\d_]", "", re.sub(r"(?<![A-Z])[A-Z]$|\b[a-z]$", "", without_unit(name))).lower()
