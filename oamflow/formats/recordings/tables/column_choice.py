"""Parse the option `columns`, which chooses columns by name, by number or by range."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from oamflow.core.errors import brief, unknown
from oamflow.formats.recordings.frames import ColumnChoice, Frames, Unreadable
from oamflow.formats.recordings.tables.units import without_unit


def parse_column_choice(choice: ColumnChoice, names: Sequence[str], labels: Collection[int] = ()) -> list[int]:
    """Return the indices, from 0, of the chosen columns, in the order given. The user's numbers count from 1.

    `names` has an entry for every column, which may be empty. A range skips the columns in `labels`, which hold times
    or text.

    >>> parse_column_choice("c-2, 5-", ["t", "a", "b", "c", "d", "e"])
    [3, 2, 1, 4, 5]
    """
    items = choice.split(",") if isinstance(choice, str) else list(map(str, choice))
    columns = [column for item in items if item.strip() for column in _parse_range(item.strip(), names, labels)]
    if not columns:
        raise Unreadable("`columns` names no column; give names or numbers, such as 2-17 or CH1-CH8,CH10")
    if twice := [column for column, count in Counter(columns).items() if count > 1]:
        raise Unreadable(f"`columns` names column {twice[0] + 1} twice")
    return columns


def chosen_channels(frames: Frames, choice: ColumnChoice) -> Frames:
    """Apply the option `columns` to ring frames that are not from a table, whose detectors have only numbers."""
    if frames.kind != "ring":
        raise Unreadable(f"holds {frames.kind} frames, and `columns` chooses among a table's columns or detectors")
    return replace(frames, data=frames.data[:, parse_column_choice(choice, [""] * frames.data.shape[1])])


def _parse_range(item: str, names: Sequence[str], labels: Collection[int]) -> list[int]:
    """Return the indices for one item of the choice: a column, a range such as "2-9", or an open range such as "5-"."""
    # A name may contain a dash, so try splitting at each separator.
    splits = [(item[: mark.start()], item[mark.end() :]) for mark in re.finditer(r"[-–:]|\.\.", item)]
    for first, last in [(item, item), *splits]:
        start = _find_column(first, names)
        stop = (
            _find_column(last, names) if last.strip() else max(set(range(len(names))).difference(labels), default=None)
        )
        if start is None or stop is None:
            continue
        if label := [end for end in (start, stop) if end in labels]:
            raise Unreadable(
                f"`columns` names column {label[0] + 1}, which holds times or text; "
                "numbers count all of the file's columns, from 1"
            )
        if series := _numbered_names(first, last, names):
            return series
        step = 1 if stop >= start else -1
        return [column for column in range(start, stop + step, step) if column not in labels]
    if not any(names):
        raise Unreadable(f"has no names for its columns, so give `columns` as numbers from 1, not {brief(item)}")
    bad_name = next(((b if _find_column(a, names) is not None else a) for a, b in splits), item)
    raise Unreadable(f"`columns`: {unknown('column', bad_name, [name for name in names if name][:64])}")


def _numbered_names(first: str, last: str, names: Sequence[str]) -> list[int]:
    """Return the indices for a range such as CH1-CH16, in the order of the names' numbers wherever the columns are.

    The list is empty unless the table has every name in the range.
    """
    first_match, last_match = (re.fullmatch(r"(.*\D)([0-9]{1,5})", end.strip().casefold()) for end in (first, last))
    if not (first_match and last_match and first_match[1] == last_match[1]):
        return []
    start, stop = int(first_match[2]), int(last_match[2])
    column_of = {variant: column for column, name in enumerate(names) for variant in _name_variants(name)}
    step, digits = 1 if stop >= start else -1, min(len(first_match[2]), len(last_match[2]))
    wanted = [f"{first_match[1]}{number:0{digits}}" for number in range(start, stop + step, step)]
    return [column_of[name] for name in wanted] if column_of.keys() >= set(wanted) else []


def _find_column(text: str, names: Sequence[str]) -> int | None:
    """Return the index of the column with this name or number, or None if no column has the name."""
    text = text.strip()
    if re.fullmatch(r"[0-9]{1,18}", text):
        if not 1 <= int(text) <= len(names):
            raise Unreadable(f"has columns 1 to {len(names):,}, and `columns` names column {int(text):,}")
        return int(text) - 1
    exact = [column for column, name in enumerate(names) if name and name == text]
    found = exact or [c for c, name in enumerate(names) if name and text.casefold() in _name_variants(name)]
    if len(found) > 1:
        raise Unreadable(f"has {len(found)} columns named {brief(text)}; give `columns` as numbers from 1")
    return found[0] if found else None


def _name_variants(name: str) -> set[str]:
    """Return a name in lower case, with and without its unit."""
    return {name.casefold(), without_unit(name).casefold()} - {""}
