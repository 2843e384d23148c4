"""Refuse settings that would exhaust the memory, from an estimate and before anything is allocated."""

import psutil

from oamflow.core.units import SIZE

_ALWAYS_ALLOWED = 8 * 2**30  # The block may run on a larger host than the one that checks it.


def check_memory(needed: float, what: str, advice: str, limit: float | None = None) -> None:
    """Raise ValueError if `what` needs more than `limit` bytes, by default the machine's memory or 8 GiB if more.

    >>> check_memory(2**40, "this table", "use a smaller one", 2**33)
    Traceback (most recent call last):
    ValueError: this table needs 1000 GiB, over the limit of 8 GiB; use a smaller one
    """
    if limit is None:
        limit = max(_ALWAYS_ALLOWED, psutil.virtual_memory().total)
    if needed > limit:
        raise ValueError(f"{what} needs {SIZE.format(needed, 2)}, over the limit of {SIZE.format(limit, 2)}; {advice}")
