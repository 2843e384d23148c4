"""Launch a process for each group of blocks, watch them, and leave nothing behind."""

import contextlib
import math
import multiprocessing.connection
import os
import sys
import time
from collections import Counter
from typing import TYPE_CHECKING, Any

from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.supervision import worker
from oamflow.runtime.supervision.children import Child, LocalChild, start_method_for
from oamflow.runtime.supervision.interrupts import Interrupts, ctrl_c_deferred, ctrl_c_masked
from oamflow.runtime.supervision.monitor import HEARTBEAT_SECONDS, Monitor
from oamflow.runtime.transport.partitions import assign_workers
from oamflow.runtime.transport.worker_sockets import make_socket_folder, remove_socket_folder

if TYPE_CHECKING:
    from oamflow.runtime.cluster.placement import Placement

FROZEN_SECONDS = 5
_CUT_SECONDS = 4.0  # For word of a worker or a host, which would be the cause of a lost lane.


class Supervisor:
    """One run across processes."""

    def __init__(self, plan: Plan, monitor: Monitor, interrupts: Interrupts) -> None:
        self._plan = plan
        self._monitor = monitor
        self._interrupts = interrupts
        self._children: list[Child] = []
        self._bound: list[Any] = []
        self._failure: Failure | None = None
        self._folder: str | None = None
        self._cut = "", math.inf  # What was said of a lost lane, and when it fails the run.
        self._checked = time.monotonic()
        self._heard: set[Child] = set()  # Since then.
        self._frozen: Counter[Child] = Counter()  # Counted in checks, so that Ctrl-Z on the whole run costs one.

    def run(self, options: Options) -> None:
        """Return when the run is over and its processes are gone. Raise `Failure` if it failed."""
        method = start_method_for(self._plan)
        if method == "fork" and (registry := sys.modules.get("numba.core.registry")):
            registry.cpu_target.target_context.refresh()  # Or each worker would spend as long before its first kernel.
        with contextlib.ExitStack() as stack:
            placement = None
            if self._plan.hosts:
                from oamflow.runtime.cluster.placement import placing  # Only these runs need Ray.

                placement = stack.enter_context(placing(self._plan))
            stack.callback(self._shut_down)
            stack.callback(self._monitor.end)
            self._launch(method, placement, options)
            self._conduct(options)

    def _launch(self, method: str, placement: "Placement | None", options: Options) -> None:
        plan = self._plan
        with ctrl_c_masked(method):
            self._folder = make_socket_folder(options.transport)
            # Ours first, so that they inherit no connection to the others.
            for place in sorted(assign_workers(plan), key=lambda place: bool(plan.blocks[place.names[0]].host)):
                site = placement.site(place.names) if placement else None
                job = worker.Job(plan.only(place.names), place, options, self._folder, os.getpid(), site)
                remote = placement.launch(job) if placement else None
                self._children.append(child := remote or LocalChild(job, method, self._children))
                self._monitor.add_worker(child.key, place.names)

    def _conduct(self, options: Options) -> None:
        if self._gather("bound"):
            self._tell("connect", self._bound)
        if self._gather("ready"):
            remove_socket_folder(self._folder)  # Every edge is connected, so now even a kill leaves no file.
            self._monitor.start(options.stall)
            self._tell("go")
            if not self._gather("done"):
                self._tell("stop")
                self._gather("done", interruptible=False)
            if not self._monitor.failure():
                self._tell("commit", not self._monitor.stopping)
                self._gather("committed", interruptible=False)

    def _tell(self, name: str, value: Any = None) -> None:
        for child in self._children:
            child.channel.send(name, value)

    def _gather(self, word: str, *, interruptible: bool = True) -> bool:
        """Wait until every worker has said `word`. Say whether they did before the run was told to stop."""
        while not (interruptible and self._monitor.stopping):
            if all(word in child.said for child in self._children):
                return True
            self._listen(HEARTBEAT_SECONDS)
            self._check()
            self._monitor.tick()
            for order in self._monitor.take_requests():
                for child in self._children:
                    if order[0] in child.names:
                        child.channel.send("order", order)
        return False

    def _check(self) -> None:
        if self._failure:
            raise self._failure
        if (now := time.monotonic()) > self._cut[1]:
            raise Failure(self._cut[0])
        if message := self._monitor.stalled():
            raise Failure(message)
        if now - self._checked >= 1:
            stopped = [child for child in self._children if child not in self._heard and child.frozen()]
            self._frozen = Counter({child: self._frozen[child] + 1 for child in stopped})
            self._checked, self._heard = now, set()
            for child in stopped:
                if self._frozen[child] >= FROZEN_SECONDS:
                    child.kill()
                    raise Failure(f"{', '.join(child.names)}: its process is frozen, stopped for {FROZEN_SECONDS} s")

    def _listen(self, seconds: float) -> None:
        alive = [child for child in self._children if "gone" not in child.said]
        ready = multiprocessing.connection.wait([child.channel.connection for child in alive], seconds)
        for child in alive:
            if child.channel.connection in ready:
                self._handle(child, *child.channel.receive())
            elif child.dead():
                self._handle(child, "gone", None)

    def _handle(self, child: Child, name: str, value: Any) -> None:
        child.said.add(name)
        self._heard.add(child)
        if name == "status":
            self._monitor.update(child.key, value)
        elif name == "bound":
            self._bound.append(value)
        elif name in ("done", "committed"):
            self._monitor.results |= value
        elif name == "cut" and not self._cut[0]:
            self._cut = value, time.monotonic() + _CUT_SECONDS
        elif name == "failed":
            self._failure = self._failure or Failure(*value)
        elif name == "gone" and not (self._failure or self._monitor.ended):
            self._failure = Failure(f"{', '.join(child.names)}: {child.fate()}")

    def _shut_down(self) -> None:
        try:
            self._tell("exit")
            deadline = time.monotonic() + (worker.GRACE_SECONDS if self._interrupts.count < 2 else 0.2)
            while any("gone" not in child.said for child in self._children) and time.monotonic() < deadline:
                self._listen(0.02)
        finally:
            with ctrl_c_deferred():
                for child in self._children:
                    child.kill()
                for child in self._children:
                    child.join()
                remove_socket_folder(self._folder)
