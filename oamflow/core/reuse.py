"""Keep costly tables from one run to the next, in a process that runs many similar flowgraphs."""

import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class _Store(threading.local):
    """One thread's tables. Threads share none, since a table may hold working arrays."""

    def __init__(self) -> None:
        self.enabled = False
        self.tables: dict[Any, tuple[list[Hashable], Any]] = {}  # By maker: its last arguments and result.


_store = _Store()


def keep_between_runs() -> None:
    """Make `reuse` keep its results in this thread from now on."""
    _store.enabled = True


@contextlib.contextmanager
def reusing() -> Iterator[None]:
    """Make `reuse` keep its results in this thread, within a `with` statement. The next such statement finds them."""
    before, _store.enabled = _store.enabled, True
    try:
        yield
    finally:
        _store.enabled = before


def is_keeping() -> bool:
    """Whether `reuse` keeps its results in this thread."""
    return _store.enabled


def reuse(make: Callable[..., T], *args: Any) -> T:
    """`make(*args)` or, while results are kept, the last result of `make` if that had equal arguments."""
    if not _store.enabled:
        return make(*args)
    tables = _store.tables
    key: list[Hashable] = [arg.tobytes() if isinstance(arg, np.ndarray) else arg for arg in args]
    if make not in tables or tables[make][0] != key:
        tables.pop(make, None)  # Dropped first, so that the old and the new are never in memory together.
        tables[make] = key, make(*args)
    result: T = tables[make][1]
    return result
