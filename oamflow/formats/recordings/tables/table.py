"""Read CSV and similar tables of text. A table's matrix of numbers is an image, or has one ring frame in each row."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    UNIT_KEY,
    FrameKind,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    truncation_error,
)
from oamflow.formats.recordings.heuristics import guess_frame_kind, rows_for_guess
from oamflow.formats.recordings.tables.axis_detection import even_step
from oamflow.formats.recordings.tables.layout import TableLayout, find_layout
from oamflow.formats.recordings.tables.rows import RowReader, TableRows
from oamflow.formats.recordings.tables.units import seconds_per_unit

_MIN_IMAGE_ROWS = 12  # Shorter blocks between blank lines are taken for formatting, not for separate images.


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    """Yield a table's frames. The option `kind` says whether they are images or ring frames, or else it is guessed."""
    layout = find_layout(path, options)
    blocks = iter(RowReader(path, layout, options))
    first, problem, is_whole_table = _read_first_rows(blocks, rows_for_guess(len(layout.columns.values)))
    rows = itertools.chain([first], _raise_when_iterated(problem) if problem else blocks)
    if options.size:
        yield from _images_of_given_size(rows, layout, options)
        return
    height = _block_height(first, is_whole_table)
    try:
        kind = options.kind or _guess_kind(first[: _restart_row(first.axis) or height], layout, options)
    except Unreadable as ambiguity:
        raise problem or ambiguity from None
    if kind == "image":
        if layout.columns.axis is not None and layout.header.names and _column_step(layout) not in (None, 1):
            options.note("the first row and the first column are read as the pixels' positions")
        yield from _split_into_images(rows, height, options)
    elif options.frame_axis == "last":
        yield from (Frames("ring", matrix.data[0].T) for matrix in _split_into_images(rows, height, options))
    else:
        yield from _ring_frames(rows, layout)


def _read_first_rows(blocks: Iterator[TableRows], count: int) -> tuple[TableRows, Unreadable | None, bool]:
    """Read at least `count` rows, or all if there are fewer.

    Return the rows, the error that stopped the reading if any, and whether the rows are the whole table.
    """
    taken: list[TableRows] = []
    try:
        for block in blocks:
            taken.append(block)
            if (count := count - len(block)) <= 0:
                break
    except Unreadable as problem:
        if not taken:
            raise
        return TableRows.concatenate(taken), problem, False
    if not taken:
        raise Unreadable("has no row with values")
    return TableRows.concatenate(taken), None, count > 0


def _raise_when_iterated(problem: Unreadable) -> Iterator[TableRows]:
    yield from ()
    raise problem


def _guess_kind(rows: TableRows, layout: TableLayout, options: ReadOptions) -> FrameKind:
    """Guess whether rows are ring frames or an image.

    A column of times means ring frames. So does a column that could be positions, unless the rest looks like an image.
    """
    if layout.is_labview or layout.columns.has_time or len(rows) == 1:
        return "ring"
    if layout.columns.role != "axis":
        return guess_frame_kind(rows.values.T if options.frame_axis == "last" else rows.values, options)
    across, down = _column_step(layout), even_step(rows.axis)
    if across and down and np.isclose(abs(across), abs(down), rtol=0.01, atol=0):  # Square pixels.
        return "image"
    if layout.header.series and not across:
        return "ring"
    notes: list[str] = []
    try:
        if guess_frame_kind(rows.values, replace(options, note=notes.append)) == "ring":
            return "ring"
    except Unreadable:
        return "ring"
    options.note(notes[0])
    return "image"


def _column_step(layout: TableLayout) -> float | None:
    """Return the step between the columns' positions, or None if the header does not give evenly spaced ones."""
    return even_step(layout.dialect.parse_or_nan([layout.header.name(column) for column in layout.columns.values]))


def _block_height(rows: TableRows, is_whole_table: bool) -> int | None:
    """Return the height of the matrices if the rows form several of equal height, with blank lines or text between."""
    *heights, last = np.diff([0, *np.flatnonzero(np.diff(rows.lines) > 1) + 1, len(rows)]).tolist()
    alike = len(set(heights)) == 1 and last <= heights[0] >= _MIN_IMAGE_ROWS
    return int(heights[0]) if alike and (last == heights[0] or len(heights) > 1 or not is_whole_table) else None


def _restart_row(axis: Array) -> int | None:
    """Return the first row at which an index or a position starts again, or None."""
    restarts = np.flatnonzero((axis[1:] == axis[0]) & (axis[1:] != axis[:-1]))
    return int(restarts[0]) + 1 if len(restarts) else None


def _ring_frames(blocks: Iterable[TableRows], layout: TableLayout) -> Iterator[Frames]:
    columns = layout.columns
    timed = columns.axis is not None and columns.role != "index"
    unit = seconds_per_unit(layout.header.cells_above(columns.axis or 0))
    meta = {UNIT_KEY: target.symbol} if (target := columns.conversion.target) else {}
    clock = _RisingTimes()
    for rows in blocks:
        seconds = rows.numbers * layout.period if layout.period else None
        if timed and (known := np.isfinite(rows.axis)).any():  # A time that is missing is put between its neighbours.
            seconds = np.interp(rows.numbers, rows.numbers[known], clock(rows.axis[known] * unit))
        tags = {number: {"warnings": warnings} for number, warnings in rows.warnings.items()}
        yield Frames("ring", rows.values, seconds, meta, rows.numbers, tags)


class _RisingTimes:
    """Makes times keep rising when they restart with each segment of a capture. Call it on each block in order.

    Each segment is shifted to begin one step after the previous one ends.

    >>> _RisingTimes()(np.array([0.0, 2.0, 0.0, 2.0])).tolist()
    [0.0, 2.0, 4.0, 6.0]
    """

    def __init__(self) -> None:
        self._last: float | None = None
        self._shift = self._step = 0.0

    def __call__(self, times: Array) -> Array:
        steps = np.diff(times, prepend=times[0] if self._last is None else self._last)
        self._step = self._step or (float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0)
        shifts = self._shift + np.cumsum(np.where(steps < 0, self._step - steps, 0))
        self._last, self._shift = float(times[-1]), float(shifts[-1])
        return np.asarray(times + shifts)


def _split_into_images(blocks: Iterable[TableRows], height: int | None, options: ReadOptions) -> Iterator[Frames]:
    """Yield the rows as images.

    An image ends after `height` rows, where the rows' index restarts, or with the table.
    """
    pending: list[TableRows] = []
    count = done = 0
    for block in blocks:
        pending.append(block)
        count += len(block)
        if not (done or options.size) and (block.axis == pending[0].axis[0]).any():
            height = _restart_row(np.concatenate([rows.axis for rows in pending])) or height
        checked_frame_bytes((min(count, height or count), block.values.shape[1]), np.float64)
        if not height or count <= height:
            continue
        options.note(f"each block of {height} rows is read as a frame")
        rows, count = TableRows.concatenate(pending), count % height
        for start in range(0, len(rows) - count, height):
            yield _make_image(rows[start : start + height], done)
            done += 1
        pending = [rows[len(rows) - count :]] if count else []
    if pending and count < (height or 0):
        raise truncation_error(done)
    if pending:
        yield _make_image(TableRows.concatenate(pending), done)


def _make_image(rows: TableRows, number: int) -> Frames:
    if len(gaps := np.flatnonzero(np.diff(rows.numbers) > 1)):
        raise Unreadable(f"has a row with no values in an image, after line {rows.lines[gaps[0]]}")
    steps = np.diff(rows.axis)
    if len(reversals := np.flatnonzero(steps * np.sign(steps[:1]) < 0)):
        raise Unreadable(
            f"line {rows.lines[reversals[0] + 1]}: the rows' index starts again, but the images differ in height"
        )
    warnings = sorted({warning for row_warnings in rows.warnings.values() for warning in row_warnings})
    tags: dict[int, dict[str, Any]] = {number: {"warnings": warnings}} if warnings else {}
    return Frames("image", rows.values[None], tags=tags)


def _images_of_given_size(blocks: Iterable[TableRows], layout: TableLayout, options: ReadOptions) -> Iterator[Frames]:
    """Yield images of the option `size`, which are stored one under another or each flattened into one row."""
    (width, height), columns = options.size or (), len(layout.columns.values)
    if columns not in (width, width * height):
        raise Unreadable(f"has rows of {columns:,} values, which are neither rows nor whole images of that `size`")
    for frames in _split_into_images(blocks, width * height // columns, replace(options, note=lambda _: None)):
        yield replace(frames, data=frames.data.reshape(1, height, width))
