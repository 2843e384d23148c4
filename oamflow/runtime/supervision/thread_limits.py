"""Keep numerical libraries from starting a thread for every core in every process."""

import contextlib
import os
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit the pools that are loaded, those that will be, and those of new processes, unless the user has.

    The limit is the same in every placement, since the number of threads can change the order of a sum.
    """
    if any(name in os.environ for name in _VARIABLES):
        yield
        return
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name in _VARIABLES:
            os.environ.pop(name, None)
