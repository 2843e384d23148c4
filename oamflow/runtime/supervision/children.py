"""A worker as the supervisor sees it, and the processes that it starts on its own host."""

import multiprocessing
import os
import signal
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from oamflow.core.errors import FlowgraphError
from oamflow.graph.plan import Plan
from oamflow.runtime.report import Failure
from oamflow.runtime.supervision import worker
from oamflow.runtime.supervision.control_pipe import ControlPipe


class Child(ABC):
    """`key` tells it from the others, and `said` has the names of its messages so far."""

    key: int | str
    channel: ControlPipe

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.said: set[str] = set()

    def dead(self) -> bool:
        """Whether it is known to be, though its channel is still open."""
        return False

    def frozen(self) -> bool:
        return False

    @abstractmethod
    def fate(self) -> str:
        """Why its channel has closed."""

    @abstractmethod
    def kill(self) -> None: ...

    @abstractmethod
    def join(self) -> None: ...


class LocalChild(Child):
    def __init__(self, job: worker.Job, method: str, siblings: Sequence[Child]) -> None:
        super().__init__(job.place.names)
        context: Any = multiprocessing.get_context(method)
        label = ", ".join(self.names)
        try:
            ours, theirs = context.Pipe()
            inherited = [ours, *(child.channel.connection for child in siblings)] if method == "fork" else []
            self._process = context.Process(target=worker.main, args=(job, theirs, inherited), name=label)
            # Python warns of a fork beside threads; a worker makes its own sockets and locks.
            with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._process.start()
        except OSError as error:
            raise Failure(f"{label}: cannot start a process: {error.strerror}") from error
        self.key, self.channel = self._process.pid, ControlPipe(ours)

    def dead(self) -> bool:
        """A process that it forked may be holding the pipe open."""
        return not self._process.is_alive() and not self.channel.poll()

    def frozen(self) -> bool:
        """The system is asked, since a long call that holds Python's lock stops the heartbeats too."""
        import psutil

        try:
            return bool(psutil.Process(self._process.pid).status() == psutil.STATUS_STOPPED)
        except psutil.Error:
            return False

    def fate(self) -> str:
        return f"its process {fate(self._process)}"

    def kill(self) -> None:
        self._process.kill()

    def join(self) -> None:
        self._process.join()
        self._process.close()
        self.channel.connection.close()


def start_method() -> str:
    """Fork where it is safe: nothing is imported twice, and a notebook's own blocks come along."""
    method = os.environ.get("OAMFLOW_START_METHOD") or ("fork" if sys.platform == "linux" else "spawn")
    if method not in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
        raise FlowgraphError(f"{method!r} is not available; use fork or spawn", "OAMFLOW_START_METHOD")
    return method


def start_method_for(plan: Plan) -> str:
    method = start_method()
    for name, recipe in plan.blocks.items():
        if method == "spawn" and not (recipe.host or isinstance(recipe.kind, str) or _importable(recipe.kind)):
            raise FlowgraphError(
                f"{name}: a new process cannot import {recipe.type_name}; define it at the top level "
                "of a module, or run with single_process=True"
            )
    return method


def _importable(kind: Any) -> bool:
    return "<" not in kind.__qualname__ and hasattr(sys.modules.get(kind.__module__), "__file__")


def fate(process: Any) -> str:
    """How a process ended."""
    process.join(1)
    code = process.exitcode
    if code is None:
        return "stopped answering"
    if code < 0:
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"
    return f"exited with status {code}"
