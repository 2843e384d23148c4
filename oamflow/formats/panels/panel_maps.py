"""Read the maps that have a value for each of a panel's pixels: its flatness correction, and its illumination."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.panels.files import is_text, is_whole, read_frames, reading
from oamflow.formats.recordings.frames import ReadOptions, Unreadable, format_shape
from oamflow.formats.recordings.images.colour import FALSE_COLOUR_NOTE
from oamflow.formats.recordings.tables.axis_detection import even_step
from oamflow.formats.recordings.tables.plain import read_plain_table

_SANTEC_HEADING = re.compile(r"\W*y/x\W", re.IGNORECASE)
_SANTEC_LEVELS = 1024
_MAX_RADIANS = 200  # No panel is bent by 32 waves, so a map with a wider range is in grey levels, degrees or nm.
_MAX_NEGATIVE = 0.1  # Subtracting a dark frame leaves noise below zero, up to this share of the peak.


def read_flatness(path: Path, shape: tuple[int, int], two_pi: float | None) -> Array:
    """Return the phase to add at each pixel of a panel of `shape`, in turns, as float32 [y, x]. NaN gives 0.

    `two_pi` is the map's value for 2π. Without it, that is 256 for 8 bits, 1024 for Santec's CSV, and 2π for fractions.
    """
    with reading(path):
        if two_pi is not None and not (two_pi and math.isfinite(two_pi)):
            raise Unreadable(f"cannot have {two_pi:g} for 2π; set `flatness_two_pi` to the map's value for it")
        notes: list[str] = []
        values, heading = _read_map(path, shape, notes)
        if any(note.startswith(("of the", "the false colour")) for note in notes):
            raise Unreadable("is in colour, which leaves its phases open; save it in grey, or as an array")
        turns = values.astype(np.float64) / (two_pi or _usual_two_pi(values, heading))
        return np.nan_to_num(turns).astype(np.float32)


def read_illumination(path: Path, shape: tuple[int, int]) -> Array:
    """Return the intensity on each pixel of a panel of `shape`, as float32 [y, x] with a maximum of 1.

    NaN, and noise below zero, give 0.
    """
    with reading(path):
        notes: list[str] = []
        values = np.nan_to_num(_read_map(path, shape, notes)[0].astype(np.float64))
        if FALSE_COLOUR_NOTE in notes:
            raise Unreadable("is in a false colour that cannot be undone; save it in grey, or as an array")
        if values.max() <= 0 or values.min() < -_MAX_NEGATIVE * values.max():
            raise Unreadable(
                f"has values from {values.min():.4g} to {values.max():.4g}; give the intensity of the light on a "
                "linear scale, with 0 for none"
            )
        return np.asarray(np.maximum(values, 0) / values.max(), np.float32)


def _usual_two_pi(values: Array, heading: str) -> float:
    """Return a map's value for 2π where its form shows that, and otherwise ask for it."""
    if values.dtype == np.uint8:
        return 256
    known = values[~np.isnan(values)].astype(np.float64)
    if not known.any():
        return 1
    if is_whole(known):
        if _SANTEC_HEADING.match(heading) and known.min() >= 0 and 256 <= known.max() < _SANTEC_LEVELS:
            return _SANTEC_LEVELS
    elif np.ptp(known) < _MAX_RADIANS and not _wraps_short_of_two_pi(values, float(np.ptp(known))):
        return 2 * math.pi
    raise Unreadable(
        f"has values from {known.min():.5g} to {known.max():.5g}, which leaves their unit open; set "
        "`flatness_two_pi` to the map's value for 2π, such as 1 for waves, 256 for 8 bits or 65536 for 16"
    )


def _wraps_short_of_two_pi(values: Array, span: float) -> bool:
    """Tell whether a map jumps by all of a range of 1 or 2, as one that is wrapped in waves or in units of π does."""
    jumps = any((np.abs(np.diff(values, axis=axis)) > 0.9 * span).any() for axis in (0, 1))
    return jumps and any(0.95 * turn < span < 1.001 * turn for turn in (1, 2))


def _read_map(path: Path, shape: tuple[int, int], notes: list[str]) -> tuple[Array, str]:
    """Return a file's one matrix [y, x] as it is stored, and any line of text above it. Add the reader's `notes`."""
    if is_text(path):
        table = read_plain_table(path)
        values, heading = _without_margins(table.values, shape, bool(table.header)), table.heading
    else:
        values, *others = itertools.islice(read_frames(path, ReadOptions(kind="image", note=notes.append)), 2)
        heading = ""
        if others:
            raise Unreadable("holds several images; save the one to use in a file of its own")
    _check_size(values.shape, tuple(shape))
    if np.isinf(values).any():
        y, x = np.argwhere(np.isinf(values))[0]
        raise Unreadable(f"is infinite at x = {x}, y = {y}; write NaN where there is no measurement")
    if np.isnan(values).all():
        raise Unreadable("holds only NaN; give a map with measured values")
    return values, heading


def _without_margins(values: Array, shape: tuple[int, int], has_header: bool) -> Array:
    """Leave out of a table that is larger than `shape` its empty rows and columns, and a first one of positions."""
    for size in shape:  # The rows, and then the columns.
        filled = ~np.isnan(values).all(axis=1)
        # Under a header, a first column that counts is an index, even if a column without values follows.
        is_indexed = has_header and len(values) > 1 and even_step(values[0]) == 1
        if len(values) > size and filled.sum() >= size + is_indexed:
            values = values[filled]
        step = even_step(values[0, 1:]) if len(values) > 1 else None
        if (step and len(values) == size + 1) or (step == 1 and len(values) not in shape):
            values, has_header = values[1:], True
        if len(values) == size + 1 and np.isnan(values[-1]).all():  # Each line ends in a delimiter.
            values = values[:-1]
        values = values.T
    return values


def _check_size(found: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if found == shape:
        return
    fix = "give a map with a value for each of the panel's pixels"
    if found == shape[::-1]:
        fix = "it is transposed, so save it with a row for each row of the panel"
    elif len(found) == 2 and found[0] == shape[0] and abs(found[1] - shape[1]) == 8:
        # Laboratories put Hamamatsu's 8 unused columns on the right, or 4 on each side, so none are cut or added here.
        fix = (
            "a panel's video signal can be 8 columns wider than its active area, so "
            f"{'crop' if found[1] > shape[1] else 'pad'} the map on the side that the panel's manual gives"
        )
    raise Unreadable(
        f"is {format_shape(found[::-1])} (width × height), but the panel is {format_shape(shape[::-1])}; {fix}"
    )
