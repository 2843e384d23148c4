"""A worker process. Its main thread runs blocks and sockets, and a second thread talks to the supervisor.

`supervisor.py` lists the messages that the two exchange.
"""

import contextlib
import os
import queue
import sys
import threading
import time
import traceback
from dataclasses import dataclass
from functools import partial
from typing import Any

from oamflow.core.errors import Cancelled, explain
from oamflow.core.stream import Batch, Spec
from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.scheduling.scheduler import Scheduler
from oamflow.runtime.supervision.children import TICK, messages_from_parent
from oamflow.runtime.supervision.control_pipe import ControlPipe, pack_frames
from oamflow.runtime.supervision.monitor import HEARTBEAT_SECONDS
from oamflow.runtime.supervision.termination import GRACE_SECONDS, safe_on_termination
from oamflow.runtime.transport.partitions import Assignment
from oamflow.runtime.transport.remote_links import RemoteEdges
from oamflow.runtime.transport.worker_sockets import WorkerSockets, remove_socket_folder


@dataclass(frozen=True)
class Job:
    """Everything that one worker needs in order to run its part of a plan."""

    plan: Plan
    assignment: Assignment
    options: Options
    socket_folder: str | None  # None means TCP on loopback.
    parent_pid: int
    remote_edges: RemoteEdges | None = None


def main(pipe: ControlPipe, job: Job) -> None:
    """Run a job in a child process, and then end the process."""
    try:
        run_job(pipe, job)
    finally:
        os._exit(0)  # Even if a block has left threads running.


def run_job(pipe: ControlPipe, job: Job) -> None:
    """Run a job for the supervisor at the other end of `pipe`. An error is sent there, and not raised."""
    loop, signals = None, contextlib.ExitStack()
    try:
        loop = _WorkerLoop(job, pipe)
        if job.plan.drives_hardware:
            signals.enter_context(safe_on_termination(loop.cut_short))
        loop.run()
    except Cancelled:  # A block gave up its wait, since the run was cut short.
        pass
    except Failure as error:
        pipe.send("failed", [str(error), error.details])
    except BaseException as error:
        pipe.send("failed", [f"{', '.join(job.assignment.names)}: {explain(error)}", traceback.format_exc()])
    finally:
        with signals:
            if loop:
                loop.finish()
        sys.stdout.flush()
        sys.stderr.flush()


class _WorkerLoop:
    """Alternates between running the blocks and reading messages, as the supervisor's commands direct."""

    def __init__(self, job: Job, pipe: ControlPipe) -> None:
        self._job = job
        self._pipe = pipe
        self._scheduler = Scheduler(job.plan, job.assignment, job.options, self._send_frame)
        self._sockets = WorkerSockets(
            self._scheduler.incoming,
            self._scheduler.outgoing,
            job.options,
            job.socket_folder,
            job.remote_edges,
            partial(pipe.send, "connection_lost"),
        )
        self._commands: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._connected = self._streaming = self._exiting = self._idle = self._finished = False

    def run(self) -> None:
        """Connect, open the blocks, run the stream, and then wait for the command to exit."""
        threading.Thread(target=self._talk_to_supervisor, daemon=True).start()
        self._pipe.send("bound", self._sockets.bind())
        while not (self._connected and self._scheduler.prepare(lambda: self._exiting, self._sockets.wake)):
            if not self._receive(None):
                return
        self._pipe.send("ready")
        while not self._streaming:
            if not self._receive(None):
                return
        self._stream()
        self.finish()
        while self._receive(None):
            pass

    def finish(self) -> None:
        """Close the blocks and send their results. A second call does nothing."""
        if not self._finished:
            self._finished = True
            self._scheduler.close()
            self._send_status()
            self._pipe.send("done", self._scheduler.results())

    def cut_short(self) -> None:
        """Have the blocks give up their waits and make their hardware safe, and tell the supervisor when they have."""
        self._scheduler.cut_short()
        self._pipe.send("safe")

    def _stream(self) -> None:
        scheduler, sockets = self._scheduler, self._sockets
        while True:
            scheduler.propagate_completion()
            sockets.acknowledge()
            if scheduler.done and sockets.delivered:
                return
            worked = scheduler.step()
            if not self._receive(0 if worked else scheduler.poll_interval):
                return

    def _receive(self, seconds: float | None) -> bool:
        """Handle messages and commands, waiting up to `seconds` for one. Return False if the worker has to exit."""
        if self._exiting:
            return False
        self._idle = self._streaming and seconds is None
        ready = self._sockets.wait(seconds)
        self._idle = False
        # After a sleep, one message is handled, for low latency. Under load all are read, so that batches grow.
        self._sockets.receive(ready, everything=seconds == 0)
        while not self._commands.empty():
            name, value = self._commands.get()
            if name == "connect":
                self._sockets.connect(value)
                self._connected = True
            elif name == "go":
                self._streaming = True
                remove_socket_folder(self._job.socket_folder)  # Every edge is connected.
            elif name == "stop":
                self._scheduler.stop()
            elif name == "commit":
                results = self._scheduler.commit(value)
                self._send_status()
                self._pipe.send("committed", results)
        return not self._exiting

    def _talk_to_supervisor(self) -> None:
        """Pass on commands and send heartbeats, however long a block keeps the main thread busy."""
        for name, value in messages_from_parent(self._pipe, self._job.parent_pid, HEARTBEAT_SECONDS):
            if name == TICK:
                self._send_status()
                continue
            if name == "exit":
                self._begin_exit()
            if name == "request":
                self._scheduler.submit_request(*value)
            else:
                self._commands.put((name, value))
            self._sockets.wake()
        # The supervisor was killed or is out of reach, so nobody else will clean up.
        self._begin_exit()
        self._sockets.wake()
        remove_socket_folder(self._job.socket_folder)
        time.sleep(GRACE_SECONDS)
        os._exit(1)

    def _begin_exit(self) -> None:
        """Tell the main thread to exit. It may be stuck in a block, so another thread sees to the hardware."""
        if not self._exiting:
            self._exiting = True
            threading.Thread(target=self.cut_short, daemon=True).start()

    def _send_frame(self, block: str, spec: Spec, batch: Batch) -> None:
        self._pipe.send("frame", [block, pack_frames(spec, batch)])

    def _send_status(self) -> None:
        with self._pipe.lock:  # So that an older status cannot overtake the last one.
            status = {"idle": self._idle, "messages": self._sockets.message_counts(), **self._scheduler.status()}
            self._pipe.send("status", status)
