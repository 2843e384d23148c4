"""Track numba's compilations in this process, and tell the user once that kernels are compiling.

`numerics/kernel.py` reports each compilation here, so the runtime can read the state without importing numba.
"""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator

NOTICE = "compiling kernels, which can take a minute; this happens only the first time"

in_progress = 0  # The compilations under way. They nest, since a kernel's helpers are compiled inside it.
kernel_count = 0  # The compilations so far whose machine code goes to the cache on disk.

_announcing_pids: list[int] = []  # One for each open `announcing` block. A forked child ignores its parent's.
_announced = False


def record_start(cached: bool) -> None:
    """Record that a function has started to compile. `cached` says whether later runs will load it from disk."""
    global in_progress, kernel_count
    in_progress += 1
    if cached:
        kernel_count += 1
        announce()


def record_end() -> None:
    """Record that a compilation has finished or failed."""
    global in_progress
    in_progress -= 1


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    """Show `NOTICE` once if any kernel is compiled within the `with` block. Nested blocks share the one notice."""
    global _announced
    if (pid := os.getpid()) not in _announcing_pids:
        _announced = False
    _announcing_pids.append(pid)
    try:
        yield
    finally:
        _announcing_pids.remove(pid)


def announce() -> None:
    """Show `NOTICE`, if an `announcing` block is open and has not shown it yet.

    The notice goes to the "oamflow" logger at level INFO. If nothing would show that, it is printed on standard
    error, unless the logger is set to hide warnings too.
    """
    global _announced
    if _announced or os.getpid() not in _announcing_pids:
        return
    _announced = True
    log = logging.getLogger("oamflow")
    if log.isEnabledFor(logging.INFO) and log.hasHandlers():
        log.info(NOTICE)
    elif log.isEnabledFor(logging.WARNING) and sys.stderr:
        with contextlib.suppress(OSError, ValueError):  # A closed stream must not fail the compilation.
            print(NOTICE, file=sys.stderr, flush=True)
