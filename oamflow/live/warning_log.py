"""Tell the warnings that hold now from those that have passed, and keep when each held."""

from collections.abc import Iterable
from typing import Any

_MOST_ENTRIES = 100


class WarningLog:
    """Each warning of a run: its `text`, whether it is `present`, the seconds at which it held `first` and `last`, and
    how many `times` it has come.

    >>> log = WarningLog()
    >>> for seconds, present in enumerate([["no beam"], [], ["no beam"], ["no beam"], []]):
    ...     log.update(seconds, present, [])
    >>> log.entries
    [{'text': 'no beam', 'first': 0, 'times': 2, 'last': 3, 'present': False}]
    """

    def __init__(self) -> None:
        self.entries: list[dict[str, Any]] = []  # The latest first. The list is replaced, and never changed.
        self._known: set[str] = set()

    def update(self, seconds: float, present: Iterable[str], given: Iterable[str]) -> None:
        """Note the warnings that are `present`. `given` has all so far, of which some may have passed unseen."""
        entries = {entry["text"]: entry for entry in self.entries}
        now = dict.fromkeys(present)
        unseen = [text for text in given if text not in self._known and text not in entries and text not in now]
        for text in (*unseen, *now):
            entry = entries.get(text, {"text": text, "first": seconds, "times": 0})
            entries[text] = entry | {"times": entry["times"] + (not entry.get("present")), "last": seconds}
        self._known.update(given)
        latest_first = sorted(entries.values(), key=lambda entry: -entry["last"])[:_MOST_ENTRIES]
        self.entries = [entry | {"present": entry["text"] in now} for entry in latest_first]
