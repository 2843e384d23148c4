"""CSV and its relatives: a matrix of numbers, which is an image or has a ring frame in each row."""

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
from oamflow.formats.recordings.heuristics import image_or_ring, rows_to_judge
from oamflow.formats.recordings.tables.axis_detection import even_step
from oamflow.formats.recordings.tables.layout import TableLayout, find_layout
from oamflow.formats.recordings.tables.rows import RowReader, Rows
from oamflow.formats.recordings.tables.units import seconds_in

_SHORTEST_IMAGE = 12  # In rows. Shorter blocks between blank lines are only there for the eye.


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    layout = find_layout(path, options)
    blocks = iter(RowReader(path, layout, options))
    first, problem, whole = _take(blocks, rows_to_judge(len(layout.columns.values)))
    rows = itertools.chain([first], _raising(problem) if problem else blocks)
    if options.size:
        yield from _sized(rows, layout, options)
        return
    height = _block_height(first, whole)
    try:
        kind = options.kind or _kind(first[: _restart(first.axis) or height], layout, options)
    except Unreadable as doubt:
        raise problem or doubt from None
    if kind == "image":
        if layout.columns.axis is not None and layout.header.names and _column_step(layout) not in (None, 1):
            options.note("the first row and the first column are read as the pixels' positions")
        yield from _images(rows, height, options)
    elif options.frame_axis == "last":
        yield from (Frames("ring", matrix.data[0].T) for matrix in _images(rows, height, options))
    else:
        yield from _rings(rows, layout)


def _take(blocks: Iterator[Rows], count: int) -> tuple[Rows, Unreadable | None, bool]:
    """At least `count` rows if there are so many, what stopped them short, and whether they are the whole table."""
    taken: list[Rows] = []
    try:
        for block in blocks:
            taken.append(block)
            if (count := count - len(block)) <= 0:
                break
    except Unreadable as problem:
        if not taken:
            raise
        return Rows.concatenate(taken), problem, False
    if not taken:
        raise Unreadable("has no row with values")
    return Rows.concatenate(taken), None, count > 0


def _raising(problem: Unreadable) -> Iterator[Rows]:
    yield from ()
    raise problem


def _kind(rows: Rows, layout: TableLayout, options: ReadOptions) -> FrameKind:
    """A column of times makes ring frames. One that could hold positions does so unless the rest is an image."""
    if layout.is_labview or layout.columns.timed or len(rows) == 1:
        return "ring"
    if layout.columns.role != "axis":
        return image_or_ring(rows.values.T if options.frame_axis == "last" else rows.values, options)
    across, down = _column_step(layout), even_step(rows.axis)
    if across and down and np.isclose(abs(across), abs(down), rtol=0.01, atol=0):  # Square pixels.
        return "image"
    if layout.header.series and not across:
        return "ring"
    notes: list[str] = []
    try:
        if image_or_ring(rows.values, replace(options, note=notes.append)) == "ring":
            return "ring"
    except Unreadable:
        return "ring"
    options.note(notes[0])
    return "image"


def _column_step(layout: TableLayout) -> float | None:
    """The step between the columns' positions, if the header gives those."""
    return even_step(layout.dialect.numbers_or_nan([layout.header.name(column) for column in layout.columns.values]))


def _block_height(rows: Rows, whole: bool) -> int | None:
    """The rows in each of several like matrices, with blank lines or text between them."""
    *heights, last = np.diff([0, *np.flatnonzero(np.diff(rows.lines) > 1) + 1, len(rows)]).tolist()
    alike = len(set(heights)) == 1 and last <= heights[0] >= _SHORTEST_IMAGE
    return int(heights[0]) if alike and (last == heights[0] or len(heights) > 1 or not whole) else None


def _restart(axis: Array) -> int | None:
    """The first row at which an index or a position starts again."""
    again = np.flatnonzero((axis[1:] == axis[0]) & (axis[1:] != axis[:-1]))
    return int(again[0]) + 1 if len(again) else None


def _rings(blocks: Iterable[Rows], layout: TableLayout) -> Iterator[Frames]:
    columns = layout.columns
    timed = columns.axis is not None and columns.role != "index"
    unit = seconds_in(layout.header.above(columns.axis or 0))
    meta = {UNIT_KEY: target.symbol} if (target := columns.conversion.target) else {}
    clock = _Clock()
    for rows in blocks:
        seconds = rows.numbers * layout.period if layout.period else None
        if timed and (known := np.isfinite(rows.axis)).any():  # A time that is missing is put between its neighbours.
            seconds = np.interp(rows.numbers, rows.numbers[known], clock(rows.axis[known] * unit))
        tags = {number: {"warnings": warnings} for number, warnings in rows.warnings.items()}
        yield Frames("ring", rows.values, seconds, meta, rows.numbers, tags)


class _Clock:
    """Makes times rise that start again with each segment of a capture. A segment begins one step after the last.

    >>> _Clock()(np.array([0.0, 2.0, 0.0, 2.0])).tolist()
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


def _images(blocks: Iterable[Rows], height: int | None, options: ReadOptions) -> Iterator[Frames]:
    """An image ends after `height` rows, where the rows' index starts again, or with the table."""
    held: list[Rows] = []
    count = done = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        if not (done or options.size) and (block.axis == held[0].axis[0]).any():
            height = _restart(np.concatenate([rows.axis for rows in held])) or height
        checked_frame_bytes((min(count, height or count), block.values.shape[1]), np.float64)
        if not height or count <= height:
            continue
        options.note(f"each block of {height} rows is read as a frame")
        rows, count = Rows.concatenate(held), count % height
        for start in range(0, len(rows) - count, height):
            yield _image(rows[start : start + height], done)
            done += 1
        held = [rows[len(rows) - count :]] if count else []
    if held and count < (height or 0):
        raise truncation_error(done)
    if held:
        yield _image(Rows.concatenate(held), done)


def _image(rows: Rows, number: int) -> Frames:
    if len(gaps := np.flatnonzero(np.diff(rows.numbers) > 1)):
        raise Unreadable(f"has a row with no values in an image, after line {rows.lines[gaps[0]]}")
    steps = np.diff(rows.axis)
    if len(back := np.flatnonzero(steps * np.sign(steps[:1]) < 0)):
        raise Unreadable(
            f"line {rows.lines[back[0] + 1]}: the rows' index starts again, but the images differ in height"
        )
    warnings = sorted({warning for each in rows.warnings.values() for warning in each})
    tags: dict[int, dict[str, Any]] = {number: {"warnings": warnings}} if warnings else {}
    return Frames("image", rows.values[None], tags=tags)


def _sized(blocks: Iterable[Rows], layout: TableLayout, options: ReadOptions) -> Iterator[Frames]:
    """Images of the user's `size`, one under another or each flattened into a row."""
    (width, height), columns = options.size or (), len(layout.columns.values)
    if columns not in (width, width * height):
        raise Unreadable(f"has rows of {columns:,} values, which are neither rows nor whole images of that `size`")
    for frames in _images(blocks, width * height // columns, replace(options, note=lambda _: None)):
        yield replace(frames, data=frames.data.reshape(1, height, width))
