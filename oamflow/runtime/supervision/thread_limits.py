"""Keep numerical libraries from starting a thread for every core in every process."""

import contextlib
import os
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Give BLAS and OpenMP one thread within the `with` block, unless the user has set one of their variables.

    This covers libraries that are loaded later, and new processes. The limit is the same however blocks are placed,
    since the number of threads can change the order of a sum.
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
