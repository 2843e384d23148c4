"""Refuse settings that would exhaust the memory, from an estimate and before anything is allocated."""

from oamflow.core.units import SIZE

MAX_BLOCK_BYTES = 8 * 2**30


def check_memory(needed: float, what: str, advice: str, limit: float = MAX_BLOCK_BYTES) -> None:
    """Raise ValueError if one block's tables and working arrays, in bytes, are over the limit.

    >>> check_memory(2**40, "this table", "use a smaller one")
    Traceback (most recent call last):
    ValueError: this table needs 1000 GiB, over the limit of 8 GiB; use a smaller one
    """
    if needed > limit:
        raise ValueError(f"{what} needs {SIZE.format(needed, 2)}, over the limit of {SIZE.format(limit)}; {advice}")
