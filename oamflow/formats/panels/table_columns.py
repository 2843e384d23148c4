"""Decide which column of a look-up table holds the grey levels and which the phases, from their names and values."""

import re
from collections.abc import Sequence

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.panels.files import is_whole
from oamflow.formats.panels.phase_curve import named_unit
from oamflow.formats.recordings.frames import Unreadable
from oamflow.formats.recordings.tables.plain import PlainTable

_PHASE = re.compile(r"phase|\b(?:phi|retard\w*)\b|[φϕ]")
_LEVEL = re.compile(r"gr[ae]y|grau|level|\b(?:g[lv]?|dac|out(?:put)?|volt\w*)\b")
_INDEX = re.compile(r"\b(?:index|in(?:put)?|step)\b")
_NOT_A_CURVE = re.compile(r"intensity|power|efficiency|\b(?:std|sd|err(?:or)?|sigma|uncertainty)\b")
_MAX_RADIANS = 8 * np.pi  # A column within this range is too narrow for a panel's grey levels.
_NAME_THE_COLUMNS = 'name them in a header, such as "grey, phase (deg)" or "index, grey"'


def column_labels(table: PlainTable) -> list[str]:
    """Return each column's name and unit, as lower-case words with π as "pi"."""
    width = table.values.shape[1]
    rows = [[*map(plain_words, row), *[""] * width][:width] for row in table.header[-2:]]
    if rows and any(_PHASE.search(cell) or _LEVEL.search(cell) or _INDEX.search(cell) for cell in rows[-1]):
        rows = rows[-1:]  # Otherwise the last row may have only the units.
    return [" ".join(row[column] for row in rows).strip() for column in range(width)]


def plain_words(text: str) -> str:
    """Spell a header in lower-case words.

    >>> plain_words("GrayLevel, phase_rad, φ/π")
    'gray level, phase rad, φ/pi'
    """
    spaced = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", text)
    return spaced.lower().replace("π", "pi").replace("λ", "lambda")


def choose_columns(columns: Array, labels: Sequence[str], is_lut_file: bool) -> tuple[int | None, int | None]:
    """Return the indices of the grey levels and of the phases in [column, row], where either may be None.

    With no phases, the levels are for evenly spaced ones. With no levels, the phases are for 0, 1, 2 and so on.
    """
    usable = [i for i, label in enumerate(labels) if not _NOT_A_CURVE.search(label)]
    phases = [i for i in usable if _PHASE.search(labels[i]) or named_unit(labels[i])]
    levels = [i for i in usable if _LEVEL.search(labels[i]) and i not in phases]
    if len(columns) > 2 and len(phases) == len(levels) == 1:
        return levels[0], phases[0]
    if len(usable) < len(columns) <= 2:
        raise Unreadable("holds a measurement of light, and not of phase; convert it to the phase at each grey level")
    if len(columns) > 2:
        if len(columns) == 3 and labels[1] and not labels[0] and _is_index(columns[0]):  # As pandas writes it.
            level, phase = choose_columns(columns[1:], labels[1:], is_lut_file)
            return None if level is None else level + 1, None if phase is None else phase + 1
        raise Unreadable(
            f"has {len(columns)} columns of numbers; keep two, or name one of them grey and one phase in a header"
        )
    if len(columns) == 1:
        return _only_column(columns[0], labels[0])
    return _two_columns(columns, labels, phases, levels, is_lut_file)


def _only_column(values: Array, label: str) -> tuple[int | None, int | None]:
    count, values = len(values), values[~np.isnan(values)]
    is_narrow = np.ptp(values) <= _MAX_RADIANS
    if not _LEVEL.search(label) and (named_unit(label) or (_PHASE.search(label) and not is_whole(values))):
        if count not in (256, 1024):
            raise Unreadable(f"has {count:,} phases and no grey levels; add a column of those")
        return None, 0
    if is_whole(values) or (not is_narrow and (_LEVEL.search(label) or values.max() <= 255)):
        return 0, None
    raise Unreadable(
        f"has one column of fractions from {values.min():.4g} to {values.max():.4g}; round them to the panel's grey "
        "levels or, if they are phases, add a column of grey levels"
    )


def _two_columns(
    columns: Array, labels: Sequence[str], phases: Sequence[int], levels: Sequence[int], is_lut_file: bool
) -> tuple[int, int | None]:
    whole = [i for i in (0, 1) if is_whole(columns[i])]
    narrow = [i for i in (0, 1) if np.ptp(columns[i]) <= _MAX_RADIANS and i not in whole]
    for i in narrow:
        if i in levels or (phases == [1 - i] and len(narrow) == 2):
            raise Unreadable(
                f"has fractions from {columns[i].min():.4g} to {columns[i].max():.4g} in place of grey levels; "
                "scale them to the panel's, such as 0 to 255"
            )
    if len(narrow) == 1:
        return 1 - narrow[0], narrow[0]
    if len(phases) == 1:
        phase = phases[0]
        counts = _is_index(columns[phase]) and not named_unit(labels[phase]) and columns.shape[1].bit_count() == 1
        return 1 - phase, None if counts else phase
    if _is_index(columns[1]) and _INDEX.search(labels[1]):
        return 0, None
    if _is_index(columns[0]):
        could_be_degrees = 330 <= np.ptp(columns[1]) < 1000 or 1 not in whole
        if is_lut_file or 1 in levels or _INDEX.search(labels[0]) or not (could_be_degrees or 0 in levels):
            return 1, None
    if len(whole) == 1:
        return whole[0], 1 - whole[0]
    raise Unreadable(f"has two columns that could be read in more than one way; {_NAME_THE_COLUMNS}")


def _is_index(values: Array) -> bool:
    """Tell whether a column counts its rows, from 0 or from 1."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
