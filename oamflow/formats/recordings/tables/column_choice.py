"""The columns that a user chose, by name or by number."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from oamflow.core.errors import brief, unknown
from oamflow.formats.recordings.frames import ColumnChoice, Frames, Unreadable
from oamflow.formats.recordings.tables.units import without_unit


def chosen_columns(choice: ColumnChoice, names: Sequence[str], labels: Collection[int] = ()) -> list[int]:
    """Indices from 0, in the order given. `names` has one for each column, and a range passes over the `labels`.

    >>> chosen_columns("c-2, 5-", ["t", "a", "b", "c", "d", "e"])
    [3, 2, 1, 4, 5]
    """
    items = choice.split(",") if isinstance(choice, str) else list(map(str, choice))
    columns = [column for item in items if item.strip() for column in _range(item.strip(), names, labels)]
    if not columns:
        raise Unreadable("`columns` names no column; give names or numbers, such as 2-17 or CH1-CH8,CH10")
    if twice := [column for column, count in Counter(columns).items() if count > 1]:
        raise Unreadable(f"`columns` names column {twice[0] + 1} twice")
    return columns


def chosen_channels(frames: Frames, choice: ColumnChoice) -> Frames:
    """For a recording that is no table of text, whose detectors have only their numbers."""
    if frames.kind != "ring":
        raise Unreadable(f"holds {frames.kind} frames, and `columns` chooses among a table's columns or detectors")
    return replace(frames, data=frames.data[:, chosen_columns(choice, [""] * frames.data.shape[1])])


def _range(item: str, names: Sequence[str], labels: Collection[int]) -> list[int]:
    # A name may have a dash of its own, so each place is tried.
    splits = [(item[: mark.start()], item[mark.end() :]) for mark in re.finditer(r"[-–:]|\.\.", item)]
    for first, last in [(item, item), *splits]:
        start = _column(first, names)
        stop = _column(last, names) if last.strip() else max(set(range(len(names))).difference(labels), default=None)
        if start is None or stop is None:
            continue
        if label := [end for end in (start, stop) if end in labels]:
            raise Unreadable(
                f"`columns` names column {label[0] + 1}, which holds times or text; "
                "numbers count all of the file's columns, from 1"
            )
        if series := _series(first, last, names):
            return series
        step = 1 if stop >= start else -1
        return [column for column in range(start, stop + step, step) if column not in labels]
    if not any(names):
        raise Unreadable(f"has no names for its columns, so give `columns` as numbers from 1, not {brief(item)}")
    halves = next(((b if _column(a, names) is not None else a) for a, b in splits), item)
    raise Unreadable(f"`columns`: {unknown('column', halves, [name for name in names if name][:64])}")


def _series(first: str, last: str, names: Sequence[str]) -> list[int]:
    """CH1 to CH16 by their numbers, wherever they are in the file. Empty unless each of those names is there."""
    one, other = (re.fullmatch(r"(.*\D)([0-9]{1,5})", end.strip().casefold()) for end in (first, last))
    if not (one and other and one[1] == other[1]):
        return []
    start, stop, places = int(one[2]), int(other[2]), {form: c for c, name in enumerate(names) for form in _forms(name)}
    step, digits = 1 if stop >= start else -1, min(len(one[2]), len(other[2]))
    wanted = [f"{one[1]}{number:0{digits}}" for number in range(start, stop + step, step)]
    return [places[name] for name in wanted] if places.keys() >= set(wanted) else []


def _column(text: str, names: Sequence[str]) -> int | None:
    text = text.strip()
    if re.fullmatch(r"[0-9]{1,18}", text):
        if not 1 <= int(text) <= len(names):
            raise Unreadable(f"has columns 1 to {len(names):,}, and `columns` names column {int(text):,}")
        return int(text) - 1
    exact = [column for column, name in enumerate(names) if name and name == text]
    found = exact or [c for c, name in enumerate(names) if name and text.casefold() in _forms(name)]
    if len(found) > 1:
        raise Unreadable(f"has {len(found)} columns named {brief(text)}; give `columns` as numbers from 1")
    return found[0] if found else None


def _forms(name: str) -> set[str]:
    return {name.casefold(), without_unit(name).casefold()} - {""}
