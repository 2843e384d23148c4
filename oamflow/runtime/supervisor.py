"""Launch a process for each group of blocks, watch them, and leave nothing behind."""

import multiprocessing
import multiprocessing.connection
import os
import shutil
import signal
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import zmq

from oamflow.core.errors import FlowgraphError
from oamflow.graph.plan import Plan
from oamflow.runtime import worker
from oamflow.runtime.control import Channel
from oamflow.runtime.interrupts import Interrupts, deferred
from oamflow.runtime.lanes import Place, places
from oamflow.runtime.monitor import HEARTBEAT_SECONDS, Monitor
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure

_MAX_FOLDER_BYTES = 88  # A socket's path holds 103 bytes on macOS and 107 on Linux.


@dataclass
class _Child:
    names: list[str]
    process: Any
    channel: Channel
    said: set[str] = field(default_factory=set)


class Supervisor:
    """One run across processes."""

    def __init__(self, plan: Plan, monitor: Monitor, interrupts: Interrupts) -> None:
        self._plan = plan
        self._monitor = monitor
        self._interrupts = interrupts
        self._children: list[_Child] = []
        self._endpoints: list[tuple[str, str]] = []
        self._failure: Failure | None = None
        self._folder: str | None = None

    def run(self, options: Options) -> None:
        """Return when the run is over and its processes are gone. Raise `Failure` if it failed."""
        method = _start_method(self._plan)
        if method == "fork" and (registry := sys.modules.get("numba.core.registry")):
            registry.cpu_target.target_context.refresh()  # Or each worker would spend as long before its first kernel.
        try:
            with deferred():
                self._folder = _socket_folder() if options.transport != "tcp" else None
                for place in places(self._plan):
                    self._launch(method, place, options)
            if self._gather("bound"):
                self._tell("connect", self._endpoints)
            if self._gather("ready"):
                self._remove_folder()  # Every edge is connected, so now even a kill leaves no file.
                self._monitor.start()
                self._tell("go")
                if not self._gather("done"):
                    self._tell("stop")
                    self._gather("done", interruptible=False)
        finally:
            self._monitor.end()
            self._shut_down()

    def _launch(self, method: str, place: Place, options: Options) -> None:
        context: Any = multiprocessing.get_context(method)
        names = place.names
        job = worker.Job(self._plan.only(names), place, options, self._folder, os.getpid())
        try:
            ours, theirs = context.Pipe()
            inherited = [ours, *(child.channel.connection for child in self._children)] if method == "fork" else []
            process = context.Process(target=worker.main, args=(job, theirs, inherited), name=", ".join(names))
            # Python warns of a fork beside threads; a worker makes its own sockets and locks.
            with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                process.start()
        except OSError as error:
            raise Failure(f"{', '.join(names)}: cannot start a process: {error.strerror}") from error
        self._children.append(_Child(names, process, Channel(ours)))
        self._monitor.add(process.pid, names)

    def _tell(self, name: str, value: Any = None) -> None:
        for child in self._children:
            child.channel.send(name, value)

    def _gather(self, word: str, *, interruptible: bool = True) -> bool:
        """Wait until every worker has said `word`. Say whether they did before the run was told to stop."""
        while not (interruptible and self._monitor.stopping):
            if all(word in child.said for child in self._children):
                return True
            self._listen(HEARTBEAT_SECONDS)
            if self._failure:
                raise self._failure
            if self._monitor.deadlocked():
                raise Failure(self._monitor.stall())
            self._monitor.tick()
        return False

    def _listen(self, seconds: float) -> None:
        alive = [child for child in self._children if "gone" not in child.said]
        ready = multiprocessing.connection.wait([child.channel.connection for child in alive], seconds)
        for child in alive:
            if child.channel.connection in ready:
                self._handle(child, *child.channel.receive())
            elif not child.process.is_alive() and not child.channel.connection.poll():
                self._handle(child, "gone", None)  # A process that it forked is holding the pipe open.

    def _handle(self, child: _Child, name: str, value: Any) -> None:
        child.said.add(name)
        if name == "status":
            self._monitor.update(child.process.pid, value)
        elif name == "bound":
            self._endpoints += value
        elif name == "done":
            self._monitor.results |= value
        elif name == "failed":
            self._failure = self._failure or Failure(*value)
        elif name == "gone":
            self._failure = self._failure or Failure(f"{', '.join(child.names)}: its process {fate(child.process)}")

    def _shut_down(self) -> None:
        try:
            self._tell("exit")
            deadline = time.monotonic() + (worker.GRACE_SECONDS if self._interrupts.count < 2 else 0.2)
            while any("gone" not in child.said for child in self._children) and time.monotonic() < deadline:
                self._listen(0.02)
        finally:
            with deferred():
                for child in self._children:
                    child.process.kill()
                for child in self._children:
                    child.process.join()
                    child.process.close()
                    child.channel.connection.close()
                self._remove_folder()

    def _remove_folder(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


def start_method() -> str:
    """Fork where it is safe: nothing is imported twice, and a notebook's own blocks come along."""
    method = os.environ.get("OAMFLOW_START_METHOD") or ("fork" if sys.platform == "linux" else "spawn")
    if method not in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
        raise FlowgraphError(f"{method!r} is not available; use fork or spawn", "OAMFLOW_START_METHOD")
    return method


def _start_method(plan: Plan) -> str:
    method = start_method()
    for name, recipe in plan.blocks.items():
        if method == "spawn" and not (isinstance(recipe.kind, str) or _importable(recipe.kind)):
            raise FlowgraphError(
                f"{name}: a new process cannot import {recipe.type_name}; define it at the top level "
                "of a module, or run with single_process=True"
            )
    return method


def _importable(kind: Any) -> bool:
    return "<" not in kind.__qualname__ and hasattr(sys.modules.get(kind.__module__), "__file__")


def _socket_folder() -> str | None:
    """A private folder with a short enough path, or None to use TCP."""
    if os.name == "posix" and zmq.has("ipc"):
        for parent in (None, "/tmp"):
            try:
                folder = tempfile.mkdtemp(prefix="oamflow-", dir=parent)
            except OSError:
                continue
            if len(os.fsencode(folder)) <= _MAX_FOLDER_BYTES:
                return folder
            shutil.rmtree(folder)
    return None


def fate(process: Any) -> str:
    """How a process ended."""
    process.join(1)
    code = process.exitcode
    if code is None:
        return "stopped answering"
    if code < 0:
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"
    return f"exited with status {code}"
