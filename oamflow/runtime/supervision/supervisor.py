"""Start a worker process for each group of blocks, lead the workers through a run, and leave nothing behind.

The supervisor and each worker exchange these messages over a `ControlPipe`. The supervisor sends each command once
every worker has sent the reply before it.

    worker      "bound"      its sockets are listening, at this `WorkerAddress`
    supervisor  "connect"    with every worker's address
    worker      "ready"      its blocks are open
    supervisor  "go"         start the stream; later, "stop" asks the sources to end it early
    worker      "done"       its blocks are closed, with their results
    supervisor  "commit"     let the blocks' files replace old ones
    worker      "committed"  with the results that this changed
    supervisor  "exit"       also sent at any earlier point, if the run fails
    worker      "safe"       its blocks have made their hardware safe

At any time, a worker may send "status", "connection_lost", "failed" or a "frame" for the live view, and the
supervisor a "request" for a block.
"""

import contextlib
import math
import os
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.supervision import worker
from oamflow.runtime.supervision.children import ChildProcess, check_importable
from oamflow.runtime.supervision.control_pipe import CLOSED, unpack_frames, wait_for_any
from oamflow.runtime.supervision.interrupts import Interrupts, ctrl_c_deferred
from oamflow.runtime.supervision.monitor import HEARTBEAT_SECONDS, Monitor, WorkerKey
from oamflow.runtime.supervision.termination import GRACE_SECONDS
from oamflow.runtime.transport.partitions import assign_workers
from oamflow.runtime.transport.worker_sockets import make_socket_folder, remove_socket_folder

if TYPE_CHECKING:
    from oamflow.runtime.cluster.placement import HostPlacement
    from oamflow.runtime.cluster.remote_worker import RemoteWorker

FROZEN_SECONDS = 5
# A lost connection fails the run only after this long, since news of a dead worker or host would explain it better.
_DIAGNOSIS_SECONDS = 4.0


@dataclass(eq=False)
class _WorkerHandle:
    """What the supervisor keeps about one worker."""

    process: "ChildProcess | RemoteWorker"
    key: WorkerKey
    block_names: list[str]
    received: set[str] = field(default_factory=set)  # The names of its messages so far.

    def failure(self, cause: str) -> Failure:
        return Failure(f"{', '.join(self.block_names)}: {cause}")


class Supervisor:
    """Runs one plan in worker processes, on this host and on any others that the plan names."""

    def __init__(self, plan: Plan, monitor: Monitor, interrupts: Interrupts) -> None:
        self._plan = plan
        self._monitor = monitor
        self._interrupts = interrupts
        self._workers: list[_WorkerHandle] = []
        self._addresses: list[Any] = []
        self._failure: Failure | None = None
        self._socket_folder: str | None = None
        self._lost_connection, self._lost_connection_deadline = "", math.inf
        self._last_freeze_check = time.monotonic()
        self._heard_since_check: set[_WorkerHandle] = set()
        # Counted in checks and not in seconds, so that Ctrl-Z on the whole run counts as one.
        self._frozen_checks: Counter[_WorkerHandle] = Counter()

    def run(self, options: Options) -> None:
        """Return when the run is over and its processes are gone. Raise `Failure` if it failed."""
        check_importable(self._plan, ", or run with single_process=True")
        with contextlib.ExitStack() as stack:
            placement = None
            if self._plan.hosts:
                from oamflow.runtime.cluster.placement import placed_on_cluster  # Only these runs need Ray.

                placement = stack.enter_context(placed_on_cluster(self._plan))
            stack.callback(self._shut_down)
            stack.callback(self._monitor.end)
            self._start_workers(placement, options)
            self._run_protocol(options)

    def _start_workers(self, placement: "HostPlacement | None", options: Options) -> None:
        plan = self._plan
        with ctrl_c_deferred():
            self._socket_folder = make_socket_folder(options.transport)
            # Local workers first, so that they inherit no connection to the remote ones.
            for assignment in sorted(assign_workers(plan), key=lambda each: bool(plan.blocks[each.names[0]].host)):
                names = assignment.names
                remote_edges = placement.remote_edges(names) if placement else None
                job = worker.Job(plan.only(names), assignment, options, self._socket_folder, os.getpid(), remote_edges)
                if placement and (remote := placement.start_worker(job)):
                    handle = _WorkerHandle(remote, remote.key, names)
                else:
                    handle = _start_local_worker(job)
                self._workers.append(handle)
                self._monitor.add_worker(handle.key, names)

    def _run_protocol(self, options: Options) -> None:
        if self._wait_for_all("bound"):
            self._broadcast("connect", self._addresses)
        if self._wait_for_all("ready"):
            remove_socket_folder(self._socket_folder)  # Every edge is connected, so now even a kill leaves no file.
            self._monitor.start(options.stall)
            self._broadcast("go")
            with self._monitor.delivering(self._send_request):
                if not self._wait_for_all("done"):
                    self._broadcast("stop")
                    self._wait_for_all("done", interruptible=False)
            if not self._monitor.failure():
                self._broadcast("commit", not self._monitor.stopping)
                self._wait_for_all("committed", interruptible=False)

    def _broadcast(self, name: str, value: Any = None) -> None:
        for each in self._workers:
            each.process.pipe.send(name, value)

    def _wait_for_all(self, name: str, *, interruptible: bool = True) -> bool:
        """Wait until every worker has sent the message `name`. Return False if the run is told to stop first."""
        while not (interruptible and self._monitor.stopping):
            if all(name in each.received for each in self._workers):
                return True
            self._receive(HEARTBEAT_SECONDS)
            self._raise_if_failed()
            self._monitor.tick()
            for request in self._monitor.take_requests():
                self._send_request(*request)
        return False

    def _send_request(self, block: str, *details: Any) -> None:
        for each in self._workers:
            if block in each.block_names:
                each.process.pipe.send("request", [block, *details])

    def _raise_if_failed(self) -> None:
        if self._failure:
            raise self._failure
        if (now := time.monotonic()) > self._lost_connection_deadline:
            raise Failure(self._lost_connection)
        if message := self._monitor.stall_error():
            raise Failure(message)
        if now - self._last_freeze_check >= 1:
            # Missing heartbeats alone prove nothing: a long call that holds Python's lock stops them too.
            silent = [each for each in self._workers if each not in self._heard_since_check]
            frozen = [each for each in silent if each.process.is_suspended()]
            self._frozen_checks = Counter({each: self._frozen_checks[each] + 1 for each in frozen})
            self._last_freeze_check, self._heard_since_check = now, set()
            for each in frozen:
                if self._frozen_checks[each] >= FROZEN_SECONDS:
                    each.process.kill()
                    raise each.failure(f"its process is frozen, stopped for {FROZEN_SECONDS} s")

    def _receive(self, seconds: float) -> None:
        """Wait up to `seconds` for any message, and handle one from each worker that has one."""
        alive = [each for each in self._workers if CLOSED not in each.received]
        ready = wait_for_any([each.process.pipe for each in alive], seconds)
        for each in alive:
            if each.process.pipe in ready:
                self._handle(each, *each.process.pipe.receive())
            elif each.process.has_exited():
                self._handle(each, CLOSED, None)

    def _handle(self, sender: _WorkerHandle, name: str, value: Any) -> None:
        sender.received.add(name)
        self._heard_since_check.add(sender)
        if name == "status":
            self._monitor.update(sender.key, value)
        elif name == "frame":
            self._monitor.receive_frame(value[0], *unpack_frames(value[1]))
        elif name == "bound":
            self._addresses.append(value)
        elif name in ("done", "committed"):
            self._monitor.results |= value
        elif name == "connection_lost" and not self._lost_connection:
            self._lost_connection, self._lost_connection_deadline = value, time.monotonic() + _DIAGNOSIS_SECONDS
        elif name == "failed":
            self._failure = self._failure or Failure(*value)
        elif name == CLOSED and not (self._failure or self._monitor.ended):
            self._failure = sender.failure(sender.process.describe_exit())

    def _shut_down(self) -> None:
        try:
            self._broadcast("exit")
            started = time.monotonic()
            while any(time.monotonic() - started < self._grace(each) for each in self._workers):
                self._receive(0.02)
        finally:
            with ctrl_c_deferred():
                for each in self._workers:
                    each.process.kill()
                for each in self._workers:
                    each.process.reap()
                remove_socket_folder(self._socket_folder)

    def _grace(self, handle: _WorkerHandle) -> float:
        """The seconds that a worker gets to exit. After a second Ctrl-C, only its hardware is worth a wait."""
        if CLOSED in handle.received:
            return 0
        unsafe = "safe" not in handle.received and self._plan.only(handle.block_names).drives_hardware
        return GRACE_SECONDS if self._interrupts.count < 2 or unsafe else 0.2


def _start_local_worker(job: worker.Job) -> _WorkerHandle:
    label = ", ".join(job.assignment.names)
    try:
        child = ChildProcess(label, worker.main, job)
    except OSError as error:
        raise Failure(f"{label}: cannot start a process: {error.strerror}") from error
    return _WorkerHandle(child, child.pid, job.assignment.names)
