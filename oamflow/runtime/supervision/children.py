"""Start, watch, kill and reap child processes. A run's workers and a sweep's pool are both made of these."""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from oamflow.core.errors import FlowgraphError
from oamflow.core.terminal import make_warnings_printable
from oamflow.graph.plan import Plan
from oamflow.runtime.supervision.control_pipe import CLOSED, ControlPipe
from oamflow.runtime.supervision.interrupts import ctrl_c_masked

TICK = "tick"

# This process's end of the pipe to each of its children, whichever thread started them. A forked child closes its
# copies, or the pipes would stay open after their parent was killed.
_parent_ends: set[Connection] = set()
_pipes_lock = threading.Lock()  # No thread forks while another is opening or closing one of the pipes.


class ChildProcess:
    """A process that runs `target(pipe, *args)`, where `pipe` is the other end of this object's `pipe`.

    The child ignores Ctrl-C, which a terminal or Jupyter sends to every process, so the parent decides what follows.
    Any thread may start one. Create it within `ctrl_c_deferred`, so that it is stored before KeyboardInterrupt can be
    raised, and end it with `kill` and then `reap`. Raises OSError if the system cannot start a process.
    """

    def __init__(self, name: str, target: Callable[..., None], *args: Any) -> None:
        context: Any = multiprocessing.get_context(method := start_method())
        with contextlib.ExitStack() as locks:
            if method == "fork":
                _hold_numba(locks)
            with _pipes_lock, ctrl_c_masked(method):
                ours, theirs = context.Pipe()
                inherited = (locks, [ours, *_parent_ends]) if method == "fork" else (None, [])
                self._process = context.Process(name=name, target=_main, args=(target, args, theirs, *inherited))
                # Python warns of a fork while other threads run. The child makes its own sockets and locks.
                with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                    self._process.start()
                _parent_ends.add(ours)
        self.pid: int = self._process.pid
        self.pipe = ControlPipe(ours)

    def has_exited(self) -> bool:
        """Return whether the process has ended and left no message to read.

        Its pipe usually shows that first, but a process that the child forked may be holding the pipe open.
        """
        return not self._process.is_alive() and not self.pipe.poll()

    def is_suspended(self) -> bool:
        """Return whether the operating system has stopped the process, as SIGSTOP does."""
        import psutil

        try:
            return bool(psutil.Process(self.pid).status() == psutil.STATUS_STOPPED)
        except psutil.Error:
            return False

    def describe_exit(self) -> str:
        """Wait up to a second for the process to end, and return how it did, as "its process exited with status 1"."""
        self._process.join(1)
        code = self._process.exitcode
        if code is None:
            return "its process stopped answering"
        if code < 0:
            return f"its process was killed by signal {-code} ({signal.strsignal(-code)})"
        return f"its process exited with status {code}"

    def kill(self) -> None:
        """End the process at once, if it is still running."""
        self._process.kill()

    def reap(self) -> None:
        """Wait for the process to end, and release its resources. No method may be called after this."""
        self._process.join()
        del self._process  # This frees its descriptors. `close` can raise if another thread polls it at this moment.
        with _pipes_lock:
            _parent_ends.discard(self.pipe.connection)
            self.pipe.connection.close()


def messages_from_parent(pipe: ControlPipe, parent_pid: int, tick_seconds: float) -> Iterator[tuple[str, Any]]:
    """In a child, yield each message as a name and a value, and stop when the parent has died or closed the pipe.

    Between messages it yields `(TICK, None)` every `tick_seconds`. Run it on a thread of its own, so that a child
    whose main thread is stuck still notices that it is an orphan.
    """
    next_tick = time.monotonic() + tick_seconds
    while os.getppid() == parent_pid:
        if not pipe.poll(max(0.0, next_tick - time.monotonic())):
            yield TICK, None
            next_tick = time.monotonic() + tick_seconds
        elif (message := pipe.receive())[0] == CLOSED:
            return
        else:
            yield message


def start_method() -> str:
    """Return "fork" or "spawn", as `OAMFLOW_START_METHOD` says, or else "fork" on Linux, where that is safe.

    With "fork", nothing is imported twice, and blocks that were defined in a notebook reach the child.
    """
    method = os.environ.get("OAMFLOW_START_METHOD") or ("fork" if sys.platform == "linux" else "spawn")
    if method not in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
        raise FlowgraphError(f"{method!r} is not available; use fork or spawn", "OAMFLOW_START_METHOD")
    return method


def check_importable(plan: Plan, alternative: str = "") -> None:
    """Raise FlowgraphError if children are spawned and could not import a block. `alternative` ends the message."""
    if start_method() == "spawn":
        for recipe in (each for block in plan.blocks.values() for each in block.with_parts()):
            if not (recipe.host or isinstance(recipe.kind, str) or _is_importable(recipe.kind)):
                raise FlowgraphError(
                    f"{recipe.name}: a new process cannot import {recipe.type_name}; define it at the top level "
                    f"of a module{alternative}"
                )


def _is_importable(kind: Any) -> bool:
    return "<" not in kind.__qualname__ and hasattr(sys.modules.get(kind.__module__), "__file__")


def _hold_numba(locks: contextlib.ExitStack) -> None:
    """Get numba ready for a fork, if it is loaded, and hold its compiler's lock until `locks` is closed.

    A child that was forked while another thread held the lock would wait for it for ever.
    """
    if "numba" in sys.modules:
        from numba.core import compiler_lock, registry

        locks.enter_context(compiler_lock.global_compiler_lock)
        registry.cpu_target.target_context.refresh()  # Otherwise every child repeats this before its first kernel.


def _main(
    target: Callable[..., None],
    args: tuple[Any, ...],
    connection: Connection,
    inherited_locks: contextlib.ExitStack | None,
    inherited_ends: list[Connection],
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    make_warnings_printable()
    gc.freeze()  # A collection would write to every object, and so copy the pages that a fork shares.
    if inherited_locks:
        inherited_locks.close()
    for end in inherited_ends:
        end.close()
    target(ControlPipe(connection), *args)


def _renew_lock() -> None:
    global _pipes_lock
    _pipes_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)  # The copy may be locked, by a thread that the child lacks.
