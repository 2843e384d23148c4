"""Refuse settings that would exhaust the memory, from an estimate and before anything is allocated."""

import psutil

from oamflow.core.units import SIZE

_ALWAYS_ALLOWED = 8 * 2**30  # The block may run on a larger host than the one that checks it.


def check_memory(needed: float, what: str, advice: str, limit: float | None = None) -> None:
    """Raise ValueError if one block's tables and working arrays, in bytes, are over a limit: by default the machine's.

    >>> check_memory(2**40, "this table", "use a smaller one", 2**33)
    Traceback (most recent call last):
    ValueError: this table needs 1000 GiB, over the limit of 8 GiB; use a smaller one
    """
    if limit is None:
        limit = max(_ALWAYS_ALLOWED, psutil.virtual_memory().total)
    if needed > limit:
        raise ValueError(f"{what} needs {SIZE.format(needed, 2)}, over the limit of {SIZE.format(limit, 2)}; {advice}")
