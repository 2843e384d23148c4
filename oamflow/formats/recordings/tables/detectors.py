"""Find which columns of a table form the ring of detectors, and in what order.

The header's names are checked against the values. The light of pair modes repeats after half a turn, and a column that
is not a detector, or is out of place, breaks that symmetry.
"""

import re
from collections.abc import Sequence

import numpy as np
from natsort import index_natsorted

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.tables.cells import OVERLOAD, is_number
from oamflow.formats.recordings.tables.header import TableHeader
from oamflow.formats.recordings.tables.units import UnitConversion, column_units, commonest_unit, without_unit

_ADVICE = "`columns` chooses the detectors"
_MAX_ASYMMETRY = 0.1  # Frames of pair modes are less asymmetric than this, even with uneven detectors.


def find_detectors(numbers: Array, header: TableHeader, columns: Sequence[int], options: ReadOptions) -> list[int]:
    """Return the detectors among `columns`, in their order round the ring, and note any columns that are left out.

    `numbers` is the table's first rows, as [row, column].
    """
    others = [column for column in columns if header.is_auxiliary(column) or header.is_remark(column)]
    others = others if 2 * len(others) < len(columns) else []
    kept = _without(columns, others)
    units = column_units(header.rows, kept)
    usual, light = commonest_unit(units), numbers.copy()
    light[:, kept] = UnitConversion(units, usual)(numbers[:, kept])
    other_quantity = [
        column for column, unit in zip(kept, units, strict=True) if unit and usual and unit.base != usual.base
    ]
    kept = _without_unused(light, header, kept, options)
    others += _odd_columns(light, header, kept, other_quantity, options)
    if others:
        options.note(f"left out, as no detector: {header.describe(sorted(others))}; {_ADVICE}")
    return _order_detectors(light, header, _without(kept, others), options)


def _without(columns: Sequence[int], removed: Sequence[int]) -> list[int]:
    return sorted(set(columns).difference(removed))


def _without_unused(light: Array, header: TableHeader, columns: list[int], options: ReadOptions) -> list[int]:
    """Leave out the last channels if they have no readings, unless the ring is more symmetric with them."""
    used = np.flatnonzero(np.isfinite(light[:, columns]).any(axis=0))
    if not len(used) or not (unused := [column for column in columns[used[-1] + 1 :] if column in header.series]):
        return columns
    rest = _without(columns, unused)
    if 4 * len(unused) <= len(columns) and _is_better_ring(light[:, columns], light[:, rest]):
        return columns
    options.note(f"left out, as having no values: {header.describe(unused)}")
    return rest


def _odd_columns(
    light: Array, header: TableHeader, columns: list[int], other_quantity: list[int], options: ReadOptions
) -> list[int]:
    """List the columns that differ in name, unit or values, if the ring is more symmetric without them."""
    unnamed = [column for column in columns if header.names and column >= len(header.names)]
    odd = sorted(
        {*other_quantity, *unnamed, *(column for column in columns if header.series and column not in header.series)}
    )
    ends = [columns[end] for end in (0, -1) if _stands_out(light[:, columns], end)]

    groups = [group for group in (odd, *([column] for column in odd[:8] + ends)) if 0 < len(group) <= len(columns) - 4]
    best = min(groups, key=lambda group: _asymmetry(light[:, _without(columns, group)]), default=[])
    if best and _is_better_ring(light[:, _without(columns, best)], light[:, columns]):
        return best
    asymmetric = bool(odd) and _asymmetry(light[:, columns]) > _MAX_ASYMMETRY
    if unnamed and asymmetric:
        raise Unreadable(
            f"has {len(header.names)} names in its header, over rows of {light.shape[1]} cells; "
            f"if commas are also its decimal marks, save it with semicolons, or else {_ADVICE}"
        )
    if doubtful := other_quantity or (odd if asymmetric and 4 * len(odd) <= len(columns) else []):
        options.note(f"taken for detectors, though unlike the rest in name or unit: {header.describe(doubtful)}")
    return []


def _order_detectors(light: Array, header: TableHeader, columns: list[int], options: ReadOptions) -> list[int]:
    """Keep the file's order of columns, unless the ring is more symmetric in the natural order of their names.

    That happens when a program has sorted CH10 before CH2.
    """
    names = [header.name(column) for column in columns]
    numbered = all(re.search(r"\d", name) and not is_number(name) for name in names)
    if not (numbered and header.series.issuperset(columns) and len(set(names)) == len(names)):
        return columns
    ordered = [columns[i] for i in index_natsorted(map(without_unit, names))]
    if ordered == columns or _is_better_ring(light[:, columns], light[:, ordered]):
        return columns
    if _is_better_ring(light[:, ordered], light[:, columns]):
        options.note(f"the detectors are taken in the order of their names, and not of the file; {_ADVICE}")
        return ordered
    options.note(f"the detectors are taken in the order of the file, and not of their names; {_ADVICE}")
    return columns


def match_opposite_detectors(light: Array, columns: list[int]) -> bool:
    """Tell whether each of these columns of [row, detector] reads about the same as the detector opposite it.

    The answer is False if an opposite detector is itself one of `columns`.
    """
    opposites = (np.array(columns) + light.shape[1] // 2) % light.shape[1]
    if light.shape[1] % 2 or np.isin(opposites, columns).any():
        return False
    here, there = np.nan_to_num(light[:, columns]), np.nan_to_num(light[:, opposites])
    return bool((np.abs(here - there).sum(axis=0) < 0.3 * np.abs(there).sum(axis=0)).all())


def _stands_out(light: Array, column: int) -> bool:
    """Tell whether a column of [row, column] has two levels, like a trigger, or swings far more than the others."""
    light = light[np.isfinite(light).all(axis=1)]
    if min(light.shape) < 5:
        return False
    swings = np.ptp(light, axis=0)
    # A dead detector hardly moves.
    switches = len(np.unique(light[:, column])) == 2 and swings[column] > np.median(swings)
    return bool(switches or swings[column] > 3 * np.delete(swings, column).max())


def _asymmetry(light: Array) -> float:
    """Return the median share of the power in odd harmonics, over the frames of [frame, detector].

    A missing value is replaced by that of the opposite detector.
    """
    light = np.where(np.isfinite(light), light, np.roll(light, light.shape[1] // 2, axis=1))
    power = np.abs(np.fft.rfft(np.nan_to_num(light, posinf=0).clip(-OVERLOAD, OVERLOAD))[:, 1:]) ** 2
    totals = power.sum(axis=1)
    return float(np.median(power[totals > 0, ::2].sum(axis=1) / totals[totals > 0])) if totals.any() else 1.0


def _is_better_ring(light: Array, other: Array) -> bool:
    """Tell whether the frames `light` are symmetric enough for a ring, and clearly more so than `other`."""
    return _asymmetry(light) < min(_MAX_ASYMMETRY, _asymmetry(other) / 4 - 1e-6)
