"""Read a panel's look-up table: a list of grey levels, or a measured curve of phase against grey level."""

from pathlib import Path

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.panels.files import is_text, read_frames, reading
from oamflow.formats.panels.phase_curve import levels_for, monotonic_fit, phase_unit, unwrapped
from oamflow.formats.panels.table_columns import choose_columns, column_labels, plain_words
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.tables.plain import PlainTable, read_plain_table

_MIN_TURNS = 0.95  # A curve that spans less is clearly short of 2π.
_MAX_SCATTER = 0.15  # In turns. A value that is further from a monotonic curve is not noise.
_MAX_LEVEL = 2**16 - 1


def read_lookup_table(path: Path, steps: int) -> Array:
    """Return the grey level to show for each phase 2π·(k + 0.5)/steps, as int64 [steps].

    In a list of N levels, with or without an index, entry i serves the phases from 2π·i/N to 2π·(i + 1)/N. A measured
    curve is interpolated, and its phase is counted upwards from its lowest, so a falling curve gives falling levels.
    """
    wanted = (np.arange(steps) + 0.5) / steps
    with reading(path):
        table = read_plain_table(path) if is_text(path) else _read_array(path)
        columns, lines, labels = _filled_columns(table)
        complete = columns[:, ~np.isnan(columns).any(axis=0)]
        if complete.shape[1] < 2:
            raise Unreadable("has fewer than two entries; give the grey levels for the phases from 0 to 2π")
        level, phase = choose_columns(columns if len(columns) == 1 else complete, labels, path.suffix.lower() == ".lut")
        levels = np.arange(len(lines), dtype=float) if level is None else columns[level]
        if len(bad := np.flatnonzero(~((levels >= 0) & (levels <= _MAX_LEVEL)))):
            cause = "is missing" if np.isnan(levels[bad[0]]) else f"is {levels[bad[0]]:g}"
            raise Unreadable(f"{_place(lines, bad[0])}: the grey level {cause}; give one from 0 to {_MAX_LEVEL:,}")
        if phase is None:
            _check_list(levels, lines)
            found = levels[(wanted * len(levels)).astype(int)]
        else:
            heading = plain_words(table.heading)
            label = labels[phase] or (heading if "phase" in heading else "")
            found = levels_for(wanted, *_fit_curve(levels, columns[phase], label, lines))
        return np.asarray(np.rint(found), np.int64)


def _read_array(path: Path) -> PlainTable:
    rows = list(read_frames(path, ReadOptions(kind="ring")))
    if rows[0].ndim > 1:
        raise Unreadable("is a picture; give the look-up table as text, .npy or .mat")
    return PlainTable(np.array(rows, np.float64), np.zeros(len(rows), int))


def _filled_columns(table: PlainTable) -> tuple[Array, Array, list[str]]:
    """Return the values as [column, entry] without empty columns or entries, each entry's line, and the labels."""
    known = np.isfinite(table.values)
    rows, columns = np.asarray(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    if len(columns) == 1:  # A gap in the only column must not move the entries after it.
        rows[:] = True
    values, lines = np.where(known, table.values, np.nan)[rows][:, columns], table.lines[rows]
    if 0 < len(values) <= 2 < len(columns):  # The table is written across.
        return values, np.full(len(columns), lines[-1]), [""] * len(values)
    labels = column_labels(table)
    if len(columns) == 1 and any("phase" in label for label in labels[columns[0] + 1 :]):
        raise Unreadable(f"has no numbers in its column of phases, from line {lines[0]} on; fill them in")
    return values.T, lines, [labels[column] for column in columns]


def _place(lines: Array, entry: int) -> str:
    return f"line {lines[entry]}" if lines[0] != lines[-1] else f"entry {entry + 1}"


def _check_list(levels: Array, lines: Array) -> None:
    """Refuse levels that do not run one way, apart from noise and one wrap."""
    if not np.ptp(levels):
        raise Unreadable(f"gives the grey level {levels[0]:g} for every phase; use the panel's calibrated table")
    steps = np.abs(levels - np.roll(levels, 1))
    orders = [np.roll(np.arange(len(levels)), -start) for start in (0, int(np.argmax(steps)))]
    scatters = [np.abs(levels[order] - monotonic_fit(levels[order])) for order in orders]
    if min(map(np.max, scatters)) > _MAX_SCATTER * np.ptp(levels):
        entry = int(np.argmax(scatters[0]))
        raise Unreadable(
            f"{_place(lines, entry)}: the grey levels both rise and fall, here to {levels[entry]:g}; mend that "
            "value or, if these are intensities, convert them to phases"
        )


def _fit_curve(levels: Array, phases: Array, label: str, lines: Array) -> tuple[Array, Array]:
    """Return the distinct levels in order, and their mean phases in turns on a monotonic curve. NaN is left out."""
    order = np.flatnonzero(~np.isnan(phases))
    order = order[np.argsort(levels[order], kind="stable")]
    unit = phase_unit(phases[order], label)
    turns = unwrapped(phases[order] / unit.turn)
    distinct, group = np.unique(levels[order], return_inverse=True)
    fit = monotonic_fit(np.bincount(group, turns) / np.bincount(group))
    if (scatter := np.abs(turns - fit[group])).max() > _MAX_SCATTER:
        entry = order[np.argmax(scatter)]
        raise Unreadable(
            f"{_place(lines, entry)}: the phase, in {unit.name}, both rises and falls, here to {phases[entry]:.4g}; "
            "mend that value or, if the curve comes from an arccosine or is an intensity, unfold it"
        )
    if np.ptp(fit) < _MIN_TURNS:
        raise Unreadable(
            f"spans only {2 * np.ptp(fit):.2f}π, with its phase read in {unit.name}, and a hologram needs 2π; "
            "measure more grey levels, or widen the panel's voltage range"
        )
    return distinct, fit
