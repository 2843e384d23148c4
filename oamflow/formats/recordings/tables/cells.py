"""Split lines of text into cells and parse the cells as numbers, however an instrument or a spreadsheet wrote them."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oamflow.core.encoding import encoding_of
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import ReadOptions, Unreadable

# SCPI instruments give ±9.9e37 or 9.91e37 for a reading that is out of range, some of them rounded to a float32.
OVERLOAD = 9.8e37

_DELIMITERS = (";", "\t", ",", "|", None)  # In order of preference. None is any white space.
_DIGITS = r"(?:\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:[., ]\d{3})+(?:[.,]\d*)?)(?:[ed][-+]?\d+)?"
_OVER_RANGE = r"∞|inf(?:inity)?|1[.,]#inf0*|ol|ovld|ovf|over(?:load|flow|[ _-]?range)?"
_NAN = r"nan(?:\(\w*\))?|1[.,]#(?:[qs]nan|ind)0*"
_NUMERAL = re.compile(rf"[-+]?{_DIGITS}", re.IGNORECASE)
_NUMBER = re.compile(rf"[-+]?(?:{_DIGITS}|{_OVER_RANGE}|{_NAN})", re.IGNORECASE)
_SPELLINGS = [  # Spellings that Python's `float` rejects, each with its replacement.
    (re.compile(pattern, re.IGNORECASE | re.MULTILINE), plain)
    for pattern, plain in (
        (rf"^([ \t]*[-+]?)(?:{_OVER_RANGE})[ \t]*$", r"\1inf"),
        (rf"^[ \t]*[-+]?(?:{_NAN})[ \t]*$", "nan"),
        (r"(?<=[\d.])d(?=[-+]?\d)", "e"),
        (r"(?<=\d) (?=\d{3}(?!\d))", ""),
    )
]
_THOUSANDS_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_THREE_NUMBERS = re.compile(r"(?:\D*+\d++){3}")
_FIRST_DECIMAL_MARK = re.compile(r'\A([ "]*[-+]?\d+)[.,](?=\d)')
_TO_ASCII = str.maketrans(dict(zip("−–－＋．", "---+.", strict=True)) | dict.fromkeys("'’\"\xa0\u202f\u2009\u200b"))
_MAX_LINE_CHARACTERS = 2**24


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a text file. Each ends in a newline, except the last if the file has no final one.

    The encoding of a file in a legacy code page does not matter, because digits are the same in all of them.
    """
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        while line := text.readline(_MAX_LINE_CHARACTERS):
            if len(line) == _MAX_LINE_CHARACTERS:
                raise Unreadable(f"has a line of more than {_MAX_LINE_CHARACTERS:,} characters")
            yield line.strip("\ufeff\x1a")


def _normalize(text: str) -> str:
    """Replace Unicode signs and points with ASCII ones, and remove quotation marks and spaces that group digits."""
    return text if text.isascii() and "'" not in text and '"' not in text else text.translate(_TO_ASCII)


def is_numeral(cell: str) -> bool:
    """Tell whether a cell is a number that is written in digits."""
    return bool(_NUMERAL.fullmatch(_normalize(cell).strip()))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a numeral, or a word for NaN or for a reading that is out of range."""
    return bool(_NUMBER.fullmatch(_normalize(cell).strip()))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or marks a missing value, such as "n/a", "--" or "#VALUE!"."""
    return bool(re.fullmatch(r"(?i:n/?a|null|none)|-{0,3}|#[A-Z/0#]*[!?]?", cell.strip()))


def is_word(cell: str) -> bool:
    """Tell whether a cell is text other than a number, a date or a mark for a missing value."""
    return not (re.match(r"\W*\d", cell) or is_number(cell) or is_missing(cell))


def is_comment(cells: Sequence[str]) -> bool:
    """Tell whether a row starts with `%`, `//` or `#`."""
    return bool(re.match(r"\s*(?:%|//|#(?![A-Z/0]+[!?]|N/A))", cells[0]))  # A spreadsheet's #VALUE! is not a comment.


def share_of_numbers(cells: Sequence[str]) -> float:
    """Return the fraction of a row's non-empty cells that are numbers, judging by its first 48 cells."""
    filled = [cell for cell in cells[:48] if cell.strip()]
    return sum(map(is_number, filled)) / max(len(filled), 1)


@dataclass(frozen=True)
class Dialect:
    """How a table writes its rows: the delimiter between cells, where None is any white space, and the decimal mark."""

    delimiter: str | None
    decimal: str = "."
    # Whether a row's first number has the other decimal mark, even if that is the delimiter.
    other_mark_first: bool = False

    def split(self, line: str) -> list[str]:
        """Split a line into cells, dropping any empty cells at its end."""
        line = line.rstrip("\n")
        if self.other_mark_first:
            line = _FIRST_DECIMAL_MARK.sub(rf"\1{self.decimal}", line)
        if not self.delimiter:
            return line.split() if line.isascii() else re.findall(r"[^ \t]+", line)
        cells = _split_quoted(line, self.delimiter) if '"' in line else line.split(self.delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def parse_numbers(self, cells: Sequence[str]) -> Array:
        """Parse cells as a float64 array. Raise ValueError unless every cell is a number.

        >>> Dialect(";", ",").parse_numbers(["1.234,5", " −2,5e-1", "-∞"]).tolist()
        [1234.5, -0.25, -inf]
        """
        text = _normalize(joined := "\n".join(cells))
        if (grouping := "," if self.decimal == "." else ".") in text:
            thousands = rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?!\d)"
            text = re.sub(thousands, lambda found: found[0].replace(grouping, ""), text)
            if grouping in text:
                raise ValueError("a mark that is neither decimal nor between thousands")
        if "_" in text and re.search(r"\d_", text):
            raise ValueError("digits with an underscore, which only Python reads as one number")
        text = text.replace(",", ".")
        try:
            return np.fromiter(map(float, cells if text is joined else text.split("\n")), np.float64, len(cells))
        except ValueError:
            for spelling, plain in _SPELLINGS:
                text = spelling.sub(plain, text)
            return np.fromiter(map(float, text.split("\n")), np.float64, len(cells))

    def parse_or_nan(self, cells: Sequence[str]) -> Array:
        """Parse cells as a float64 array, with NaN for each cell that is not a finite reading."""
        try:
            values = self.parse_numbers(cells)
        except ValueError:
            if len(cells) == 1:
                return np.full(1, np.nan)
            values, found = np.full(len(cells), np.nan), [i for i, cell in enumerate(cells) if is_numeral(cell)]
            for part in (found[: len(found) // 2], found[len(found) // 2 :]):
                values[part] = self.parse_or_nan([cells[i] for i in part])
        return np.where(np.abs(values) < OVERLOAD, values, np.nan)


def _split_quoted(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A quotation mark that is never closed, in a long line.
        return line.split(delimiter)


def find_dialect(lines: Sequence[str], options: ReadOptions, stated: str | None = None) -> Dialect:
    """Work out a table's dialect from its first lines. The delimiter is the one that gives the most numbers.

    The decimal mark comes from the option `decimal`, or else from the cells, or else from what the header has `stated`.
    """

    def rows(delimiter: str | None, sample: Sequence[str]) -> Iterator[list[str]]:
        split = map(Dialect(delimiter).split, sample)
        return (cells for cells in split if len(cells) > 2 and share_of_numbers(cells[1:49]) > 0.4)

    lines = [line for line in lines if _THREE_NUMBERS.match(line[:1000])]
    starts = [line[:1000] for line in lines[:: -1 - len(lines) // 100]]
    number_counts = {
        candidate: sum(sum(map(is_number, row[:48])) for row in rows(candidate, starts)) for candidate in _DELIMITERS
    }
    delimiter = next(
        candidate for candidate in _DELIMITERS if number_counts[candidate] >= 0.8 * max(number_counts.values())
    )
    if options.decimal:
        return Dialect(delimiter, "." if options.decimal == "point" else ",")
    table = list(rows(delimiter, lines))
    first = _unambiguous_decimal_mark(row[0] for row in table)
    rest = _unambiguous_decimal_mark(cell for row in reversed(table) for cell in row[1:4096])
    if decimal := rest or first or stated:
        return Dialect(delimiter, decimal, other_mark_first=delimiter != "," and first not in (None, decimal))
    return Dialect(delimiter, _likely_decimal_mark([cell for row in table for cell in row[:4096]], delimiter, options))


def find_plain_dialect(lines: Sequence[str]) -> Dialect:
    """Work out the dialect of a whole table that may have only one or two columns, or columns of unlike quantities."""
    lines = [line for line in lines if line.strip() and not is_comment([line])]
    sample = lines[:: -1 - len(lines) // 32]

    def count_numbers(delimiter: str | None) -> int:
        cells = itertools.chain.from_iterable(map(Dialect(delimiter).split, sample))
        return sum(is_number(cell) and not cell.endswith(",") for cell in cells)

    delimiter = max(_DELIMITERS, key=count_numbers)
    table = [row for row in map(Dialect(delimiter).split, reversed(lines)) if share_of_numbers(row) > 0.5]
    if decimal := _unambiguous_decimal_mark(itertools.chain.from_iterable(table)):
        return Dialect(delimiter, decimal)
    columns = map(list, itertools.zip_longest(*table, fillvalue=""))
    marks = {_likely_decimal_mark(column, delimiter, ReadOptions()) for column in columns}
    return Dialect(delimiter, "," if "," in marks else ".")


def _numerals_with_marks(cells: Iterable[str]) -> Iterator[str]:
    return (_normalize(cell).strip() for cell in cells if ("." in cell or "," in cell) and is_numeral(cell))


def _unambiguous_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way, or None."""
    for cell in _numerals_with_marks(cells):
        if not _THOUSANDS_GROUPED.fullmatch(cell) or ("." in cell and "," in cell):
            return max(".,", key=cell.rfind)
        if cell.count(".") > 1 or cell.count(",") > 1:
            return "," if "." in cell else "."
    return None


def _likely_decimal_mark(cells: list[str], delimiter: str | None, options: ReadOptions) -> str:
    """Guess the decimal mark when every point or comma has three digits after it.

    A thousands separator would be missing from small numbers. If the cells look like that, raise `Unreadable`.
    """
    marked = next(_numerals_with_marks(cells), None)
    if not marked or (delimiter == "," and "." in marked):
        return "."
    digit_counts = [len(digits) for cell in cells if (digits := _normalize(cell).strip().lstrip("+-")).isdigit()]
    if digit_counts and max(digit_counts) < 4:
        raise Unreadable(f"has numbers such as {marked}, which could be thousands; set `decimal` to point or comma")
    mark, other = (",", "point") if "," in marked else (".", "comma")
    if (delimiter or mark == ",") and not digit_counts:  # A long number with no mark shows that none is for thousands.
        options.note(f"numbers such as {marked} are read as decimals; if they are thousands, set `decimal` to {other}")
    return mark
