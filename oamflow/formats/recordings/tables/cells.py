"""Lines of text as cells, and cells as numbers, however an instrument or a spreadsheet wrote them."""

import csv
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
_SPELLINGS = [  # What Python's `float` does not read, and what it does.
    (re.compile(pattern, re.IGNORECASE | re.MULTILINE), plain)
    for pattern, plain in (
        (rf"^([ \t]*[-+]?)(?:{_OVER_RANGE})[ \t]*$", r"\1inf"),
        (rf"^[ \t]*[-+]?(?:{_NAN})[ \t]*$", "nan"),
        (r"(?<=[\d.])d(?=[-+]?\d)", "e"),
        (r"(?<=\d) (?=\d{3}(?!\d))", ""),
    )
]
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_THREE_NUMBERS = re.compile(r"(?:\D*+\d++){3}")
_FIRST_MARK = re.compile(r'\A([ "]*[-+]?\d+)[.,](?=\d)')
_TIDY = str.maketrans(dict(zip("−–－＋．", "---+.", strict=True)) | dict.fromkeys("'’\"\xa0\u202f\u2009\u200b"))
_LONGEST_LINE = 2**24


def lines_of(path: Path) -> Iterator[str]:
    """Each ends in a newline, unless it is the last and the file does not.

    Digits are the same in every legacy code page, so which it is does not matter.
    """
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise Unreadable(f"has a line of more than {_LONGEST_LINE:,} characters")
            yield line.strip("\ufeff\x1a")


def _tidy(text: str) -> str:
    return text if text.isascii() and "'" not in text and '"' not in text else text.translate(_TIDY)


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number in digits."""
    return bool(_NUMERAL.fullmatch(_tidy(cell).strip()))


def is_number(cell: str) -> bool:
    """Whether a cell is a numeral, or a word for NaN or for a reading that is out of range."""
    return bool(_NUMBER.fullmatch(_tidy(cell).strip()))


def is_missing(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i:n/?a|null|none)|-{0,3}|#[A-Z/0#]*[!?]?", cell.strip()))


def is_word(cell: str) -> bool:
    """Whether a cell is text other than a number, a date or a mark for a missing value."""
    return not (re.match(r"\W*\d", cell) or is_number(cell) or is_missing(cell))


def is_comment(cells: Sequence[str]) -> bool:
    return bool(re.match(r"\s*(?:%|//|#(?![A-Z/0]+[!?]|N/A))", cells[0]))  # But not a spreadsheet's #VALUE!.


def share_of_numbers(cells: Sequence[str]) -> float:
    """Among the first cells of a row that are not empty."""
    filled = [cell for cell in cells[:48] if cell.strip()]
    return sum(map(is_number, filled)) / max(len(filled), 1)


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    decimal: str = "."
    # Whether a row's first number has the other decimal mark, even if that is the delimiter.
    other_mark_first: bool = False

    def split(self, line: str) -> list[str]:
        """Without the empty cells at the end."""
        line = line.rstrip("\n")
        if self.other_mark_first:
            line = _FIRST_MARK.sub(rf"\1{self.decimal}", line)
        if not self.delimiter:
            return line.split() if line.isascii() else re.findall(r"[^ \t]+", line)
        cells = _unquoted(line, self.delimiter) if '"' in line else line.split(self.delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def numbers(self, cells: Sequence[str]) -> Array:
        """Raises ValueError unless every cell is a number.

        >>> Dialect(";", ",").numbers(["1.234,5", " −2,5e-1", "-∞"]).tolist()
        [1234.5, -0.25, -inf]
        """
        text = _tidy(joined := "\n".join(cells))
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

    def numbers_or_nan(self, cells: Sequence[str]) -> Array:
        """With NaN for each cell that is no finite reading."""
        try:
            values = self.numbers(cells)
        except ValueError:
            if len(cells) == 1:
                return np.full(1, np.nan)
            values, found = np.full(len(cells), np.nan), [i for i, cell in enumerate(cells) if is_numeral(cell)]
            for part in (found[: len(found) // 2], found[len(found) // 2 :]):
                values[part] = self.numbers_or_nan([cells[i] for i in part])
        return np.where(np.abs(values) < OVERLOAD, values, np.nan)


def _unquoted(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A quotation mark that is never closed, in a long line.
        return line.split(delimiter)


def find_dialect(lines: Sequence[str], options: ReadOptions, stated: str | None = None) -> Dialect:
    """The delimiter that gives the most numbers, and then the decimal mark, which a header may have `stated`."""

    def rows(delimiter: str | None, some: Sequence[str]) -> Iterator[list[str]]:
        split = map(Dialect(delimiter).split, some)
        return (cells for cells in split if len(cells) > 2 and share_of_numbers(cells[1:49]) > 0.4)

    lines = [line for line in lines if _THREE_NUMBERS.match(line[:1000])]
    starts = [line[:1000] for line in lines[:: -1 - len(lines) // 100]]
    support = {each: sum(sum(map(is_number, row[:48])) for row in rows(each, starts)) for each in _DELIMITERS}
    delimiter = next(each for each in _DELIMITERS if support[each] >= 0.8 * max(support.values()))
    if options.decimal:
        return Dialect(delimiter, "." if options.decimal == "point" else ",")
    table = list(rows(delimiter, lines))
    first = _clear_decimal(row[0] for row in table)
    rest = _clear_decimal(cell for row in reversed(table) for cell in row[1:4096])
    if decimal := rest or first or stated:
        return Dialect(delimiter, decimal, other_mark_first=delimiter != "," and first not in (None, decimal))
    return Dialect(delimiter, _likely_decimal([cell for row in table for cell in row[:4096]], delimiter))


def _marked(cells: Iterable[str]) -> Iterator[str]:
    return (_tidy(cell).strip() for cell in cells if ("." in cell or "," in cell) and is_numeral(cell))


def _clear_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark, if one of these cells can be read in only one way."""
    for cell in _marked(cells):
        if not _GROUPED.fullmatch(cell) or ("." in cell and "," in cell):
            return max(".,", key=cell.rfind)
        if cell.count(".") > 1 or cell.count(",") > 1:
            return "," if "." in cell else "."
    return None


def _likely_decimal(cells: list[str], delimiter: str | None) -> str:
    """Where every mark has three digits after it. A mark between thousands would be missing from small numbers."""
    marked = next(_marked(cells), None)
    if not marked or (delimiter == "," and "." in marked):
        return "."
    bare = [len(digits) for cell in cells if (digits := _tidy(cell).strip().lstrip("+-")).isdigit()]
    if bare and max(bare) < 4:
        raise Unreadable(f"has numbers such as {marked}, which could be thousands; set `decimal` to point or comma")
    return "," if "," in marked else "."
