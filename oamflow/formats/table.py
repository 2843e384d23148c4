"""CSV and its relatives: a matrix of numbers, which is an image or has a ring frame in each row."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.cells import is_comment, is_missing, is_number, lines_of
from oamflow.formats.frames import CHUNK_BYTES, Frames, Reading, Unreadable, check_frame, cut_short
from oamflow.formats.guess import image_or_ring, rows_to_judge
from oamflow.formats.table_layout import Layout, find_layout


class _Row(NamedTuple):
    line: int
    time: float  # Or NaN.
    values: Array


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    layout = find_layout(path, reading)
    columns = layout.values.stop - layout.values.start
    rows = _rows(path, layout, reading)
    first, problem = _take(rows, rows_to_judge(columns))
    if not first:
        raise problem or cut_short(0)
    height = _block_height(first, whole=not problem and len(first) < rows_to_judge(columns))
    kind = reading.kind or ("ring" if layout.time is not None or len(first) == 1 else None)
    try:
        kind = kind or image_or_ring(np.stack([row.values for row in first[:height]]), reading)
    except Unreadable as doubt:
        raise problem or doubt from None
    if kind == "image":
        if height:
            reading.note(f"each block of {height} rows is read as a frame")
        yield from _images(itertools.chain(first, rows), height, problem)
        return
    while first:
        _, times, data = map(np.array, zip(*first, strict=True))
        yield Frames(kind, data, times * layout.unit if np.isfinite(times).all() else None)
        first, problem = ([], problem) if problem else _take(rows, max(1, CHUNK_BYTES // 8 // columns))
    if problem:
        raise problem


def _take(rows: Iterator[_Row], count: int) -> tuple[list[_Row], Unreadable | None]:
    """The next rows, and what stopped them short."""
    taken: list[_Row] = []
    try:
        taken.extend(itertools.islice(rows, count))
    except Unreadable as problem:
        return taken, problem
    return taken, None


def _block_height(rows: list[_Row], whole: bool) -> int | None:
    """The rows in each of several like matrices, with blank lines or comments between them."""
    *heights, last = np.diff([0, *np.flatnonzero(np.diff([row.line for row in rows]) > 1) + 1, len(rows)]).tolist()
    alike = len(set(heights)) == 1 and last <= heights[0] >= 12
    return int(heights[0]) if alike and (last == heights[0] or len(heights) > 1 or not whole) else None


def _images(rows: Iterator[_Row], height: int | None, problem: Unreadable | None) -> Iterator[Frames]:
    image, done = [], 0
    for row in rows:
        image.append(row.values)
        check_frame((len(image), len(row.values)), np.float64)
        if len(image) == height:
            yield Frames("image", np.stack(image)[None])
            image, done = [], done + 1
    if problem or (image and height):
        raise problem or cut_short(done)
    if image:
        yield Frames("image", np.stack(image)[None])


def _rows(path: Path, layout: Layout, reading: Reading) -> Iterator[_Row]:
    dialect = layout.dialect
    lines = itertools.islice(enumerate(map(dialect.split, lines_of(path)), 1), layout.start, None)
    rows = ((number, cells) for number, cells in lines if cells and not is_comment(cells))
    named = None  # Whether the rows begin with a word. If the first does not, one that does is a footer.
    for done, (number, cells) in enumerate(rows):
        word = not (is_number(cells[0]) or is_missing(cells[0]) or re.match(r"\W*\d", cells[0]))
        named = word if named is None else named
        try:
            if len(cells) != layout.width or word > named:
                raise ValueError
            values = dialect.numbers(cells[layout.values])
        except ValueError:
            last = not any(len(later) == layout.width and is_number(later[0]) for _, later in rows)
            if last and word > named:
                reading.note(f"the text after the table is left out, from {brief(cells[0])} on")
                return
            if last and len(cells) < layout.width:
                raise Unreadable(f"is truncated: line {number} breaks off after {done:,} whole rows") from None
            raise Unreadable(f"line {number}: {_fault(cells, layout)}") from None
        stamp = "" if layout.time is None else cells[layout.time]
        yield _Row(number, dialect.numbers([stamp])[0] if is_number(stamp) else np.nan, values)


def _fault(cells: list[str], layout: Layout) -> str:
    if len(cells) != layout.width:
        return f"there are {len(cells)} values, where the other rows have {layout.width}"
    for column, cell in enumerate(cells[layout.values], layout.values.start):
        try:
            layout.dialect.numbers([cell])
        except ValueError:
            return f"{brief(cell)} in column {column + 1} is not a number"
    return f"it begins with {brief(cells[0])}, unlike the other rows"
