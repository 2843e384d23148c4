"""Keep costly tables from one run to the next, in a process that runs many similar flowgraphs."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_kept: dict[Any, tuple[list[Hashable], Any]] | None = None


def keep_between_runs() -> None:
    """Make `reuse` keep its results. Blocks then share them, so all of this process's must run in one thread."""
    global _kept
    _kept = _kept or {}


def is_keeping() -> bool:
    """Whether `keep_between_runs` is in force."""
    return _kept is not None


def reuse(make: Callable[..., T], *args: Any) -> T:
    """`make(*args)` or, after `keep_between_runs`, the last result of `make` if that had equal arguments."""
    if _kept is None:
        return make(*args)
    key: list[Hashable] = [arg.tobytes() if isinstance(arg, np.ndarray) else arg for arg in args]
    if make not in _kept or _kept[make][0] != key:
        _kept.pop(make, None)  # Dropped first, so that the old and the new are never in memory together.
        _kept[make] = key, make(*args)
    result: T = _kept[make][1]
    return result
