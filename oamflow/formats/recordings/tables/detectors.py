"""Check a table's header against its cells: which columns make the ring of detectors, and in what order.

The light of pair modes repeats after half a turn. A column that is no detector, or is out of place, spoils that.
"""

import re
from collections.abc import Sequence

import numpy as np
from natsort import index_natsorted

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.tables.cells import OVERLOAD, is_number
from oamflow.formats.recordings.tables.header import Header
from oamflow.formats.recordings.tables.units import Conversion, units_of, usual_unit, without_unit

_ADVICE = "`columns` chooses the detectors"
_RING = 0.1  # Frames of pair modes are less lopsided than this, even with uneven detectors.


def find_detectors(numbers: Array, header: Header, columns: Sequence[int], options: ReadOptions) -> list[int]:
    """Those of `columns` that are detectors, in order. `numbers` is [row, column] for the table's first rows."""
    others = [column for column in columns if header.says_auxiliary(column) or header.says_remark(column)]
    others = others if 2 * len(others) < len(columns) else []
    kept = _without(columns, others)
    units = units_of(header.rows, kept)
    usual, light = usual_unit(units), numbers.copy()
    light[:, kept] = Conversion(units, usual)(numbers[:, kept])
    foreign = [column for column, unit in zip(kept, units, strict=True) if unit and usual and unit.base != usual.base]
    kept = _without_unused(light, header, kept, options)
    others += _strangers(light, header, kept, foreign, options)
    if others:
        options.note(f"left out, as no detector: {header.describe(sorted(others))}; {_ADVICE}")
    return _in_order(light, header, _without(kept, others), options)


def _without(columns: Sequence[int], some: Sequence[int]) -> list[int]:
    return sorted(set(columns).difference(some))


def _without_unused(light: Array, header: Header, columns: list[int], options: ReadOptions) -> list[int]:
    """Last channels with no readings were not in use, unless the ring needs their places."""
    used = np.flatnonzero(np.isfinite(light[:, columns]).any(axis=0))
    if not len(used) or not (unused := [column for column in columns[used[-1] + 1 :] if column in header.series]):
        return columns
    rest = _without(columns, unused)
    if 4 * len(unused) <= len(columns) and _is_truer(light[:, columns], light[:, rest]):
        return columns
    options.note(f"left out, as having no values: {header.describe(unused)}")
    return rest


def _strangers(light: Array, header: Header, columns: list[int], foreign: list[int], options: ReadOptions) -> list[int]:
    """The columns that are unlike the others in name, unit or values, if the ring is truer without them."""
    unnamed = [column for column in columns if header.names and column >= len(header.names)]
    odd = sorted({*foreign, *unnamed, *(column for column in columns if header.series and column not in header.series)})
    ends = [columns[end] for end in (0, -1) if _stands_out(light[:, columns], end)]

    groups = [group for group in (odd, *([each] for each in odd[:8] + ends)) if 0 < len(group) <= len(columns) - 4]
    best = min(groups, key=lambda group: _lopsidedness(light[:, _without(columns, group)]), default=[])
    if best and _is_truer(light[:, _without(columns, best)], light[:, columns]):
        return best
    lopsided = bool(odd) and _lopsidedness(light[:, columns]) > _RING
    if unnamed and lopsided:
        raise Unreadable(
            f"has {len(header.names)} names in its header, over rows of {light.shape[1]} cells; "
            f"if commas are also its decimal marks, save it with semicolons, or else {_ADVICE}"
        )
    if doubtful := foreign or (odd if lopsided and 4 * len(odd) <= len(columns) else []):
        options.note(f"taken for detectors, though unlike the rest in name or unit: {header.describe(doubtful)}")
    return []


def _in_order(light: Array, header: Header, columns: list[int], options: ReadOptions) -> list[int]:
    """As in the file, unless the ring is truer in the order of the names, as when CH10 was sorted before CH2."""
    names = [header.name(column) for column in columns]
    numbered = all(re.search(r"\d", name) and not is_number(name) for name in names)
    if not (numbered and header.series.issuperset(columns) and len(set(names)) == len(names)):
        return columns
    ordered = [columns[i] for i in index_natsorted(map(without_unit, names))]
    if ordered == columns or _is_truer(light[:, columns], light[:, ordered]):
        return columns
    if _is_truer(light[:, ordered], light[:, columns]):
        options.note(f"the detectors are taken in the order of their names, and not of the file; {_ADVICE}")
        return ordered
    options.note(f"the detectors are taken in the order of the file, and not of their names; {_ADVICE}")
    return columns


def match_their_opposites(light: Array, some: list[int]) -> bool:
    """Whether each of `some` columns reads about the same as one across the ring that is not among them."""
    opposites = (np.array(some) + light.shape[1] // 2) % light.shape[1]
    if light.shape[1] % 2 or np.isin(opposites, some).any():
        return False
    here, there = np.nan_to_num(light[:, some]), np.nan_to_num(light[:, opposites])
    return bool((np.abs(here - there).sum(axis=0) < 0.3 * np.abs(there).sum(axis=0)).all())


def _stands_out(light: Array, column: int) -> bool:
    """Whether one of [row, column] has just two levels, or swings far more than the others."""
    light = light[np.isfinite(light).all(axis=1)]
    if min(light.shape) < 5:
        return False
    swings = np.ptp(light, axis=0)
    switches = len(np.unique(light[:, column])) == 2 and swings[column] > np.median(swings)  # A dead one hardly moves.
    return bool(switches or swings[column] > 3 * np.delete(swings, column).max())


def _lopsidedness(light: Array) -> float:
    """The share of odd harmonics in a typical frame of [frame, detector]. A missing value is taken from opposite."""
    light = np.where(np.isfinite(light), light, np.roll(light, light.shape[1] // 2, axis=1))
    power = np.abs(np.fft.rfft(np.nan_to_num(light, posinf=0).clip(-OVERLOAD, OVERLOAD))[:, 1:]) ** 2
    totals = power.sum(axis=1)
    return float(np.median(power[totals > 0, ::2].sum(axis=1) / totals[totals > 0])) if totals.any() else 1.0


def _is_truer(light: Array, other: Array) -> bool:
    """Whether some frames are those of a ring, and clearly less lopsided than the others."""
    return _lopsidedness(light) < min(_RING, _lopsidedness(other) / 4 - 1e-6)
