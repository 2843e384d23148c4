"""Lines of text as cells, and cells as numbers, however an instrument or a spreadsheet wrote them."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oamflow.core.encoding import encoding_of
from oamflow.core.stream import Array
from oamflow.formats.frames import Reading, Unreadable

_DELIMITERS = (";", "\t", ",", "|", None)  # In order of preference. None is any white space.
_NUMBER = re.compile(r"[-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_TIDY = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("'’\"\xa0\u202f\u2009"))
_LONGEST_LINE = 2**24


def lines_of(path: Path) -> Iterator[str]:
    """Digits are the same in every legacy code page, so which it is does not matter."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise Unreadable(f"has a line of more than {_LONGEST_LINE:,} characters")
            yield line.strip("\ufeff\x1a\n")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY).strip()))


def is_missing(cell: str) -> bool:
    return bool(re.fullmatch(r"|n/?a|null|-|#.*", cell.strip(), re.IGNORECASE))


def is_comment(cells: Sequence[str]) -> bool:
    return bool(re.match(r"\s*(?:%|#(?![A-Z/0]+[!?]|N/A))", cells[0]))  # But not a spreadsheet's #VALUE!.


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """Without the empty cells at the end."""
        if self.delimiter and '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        else:
            cells = line.split(self.delimiter) if self.delimiter else re.findall(r"[^ \t]+", line)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def numbers(self, cells: Sequence[str]) -> Array:
        """Raises ValueError unless every cell is a number.

        >>> Dialect(";", ",").numbers(["1.234,5", " −2,5e-1"]).tolist()
        [1234.5, -0.25]
        """
        text = ";".join(cells)
        if not text.isascii() or "'" in text or '"' in text:
            text = text.translate(_TIDY)
        if (grouping := "," if self.decimal == "." else ".") in text:
            text = re.sub(rf"(?<=\d)[{grouping}](?=\d{{3}}(?!\d))", "", text)
            if grouping in text:
                raise ValueError("a mark that is neither decimal nor between thousands")
        return np.array(text.replace(",", ".").split(";"), np.float64)


def find_dialect(lines: Sequence[str], reading: Reading) -> Dialect:
    """The delimiter under which the most lines are rows of numbers, and then the decimal mark."""

    def rows(delimiter: str | None) -> list[list[str]]:
        split = (Dialect(delimiter).split(line) for line in lines)
        return [cells for cells in split if len(cells) > 2 and all(map(is_number, cells[2:10]))]

    def support(delimiter: str | None) -> int:
        # "1, 2, 3" falls apart at its spaces too, but into cells that end in a comma.
        return sum(not cells[1].endswith(",") for cells in rows(delimiter))

    delimiter = max(_DELIMITERS, key=support)
    cells = [cell.translate(_TIDY).strip() for row in rows(delimiter) for cell in row[:4096] if is_number(cell)]
    return Dialect(delimiter, {"point": ".", "comma": ","}.get(reading.decimal or "") or _decimal(cells, delimiter))


def _decimal(cells: list[str], delimiter: str | None) -> str:
    marked = [cell for cell in cells if "." in cell or "," in cell]
    for cell in marked:
        if not _GROUPED.fullmatch(cell) or ("." in cell and "," in cell):
            return max(".,", key=cell.rfind)
        if cell.count(".") > 1 or cell.count(",") > 1:
            return "," if "." in cell else "."
    if not marked or (delimiter == "," and "." in marked[0]):
        return "."
    bare = [len(digits) for cell in cells if (digits := cell.lstrip("+-")).isdigit()]
    if bare and max(bare) < 4:
        raise Unreadable(f"has numbers such as {marked[0]}, which could be thousands; set `decimal` to point or comma")
    return "," if "," in marked[0] else "."
