"""A worker process: the engine and its sockets on the main thread, the supervisor's pipe on another."""

import gc
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from oamflow.core.errors import explain
from oamflow.core.terminal import make_warnings_printable
from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.scheduling.scheduler import Scheduler
from oamflow.runtime.supervision.control_pipe import ControlPipe
from oamflow.runtime.supervision.monitor import HEARTBEAT_SECONDS
from oamflow.runtime.transport.partitions import Assignment
from oamflow.runtime.transport.remote_links import RemoteEdges
from oamflow.runtime.transport.worker_sockets import WorkerSockets, remove_socket_folder

GRACE_SECONDS = 2.0  # For blocks to close when a run is cut short.


@dataclass(frozen=True)
class Job:
    """What one worker runs."""

    plan: Plan
    place: Assignment
    options: Options
    folder: str | None  # For socket files, or None for TCP.
    parent: int
    site: RemoteEdges | None = None


def main(job: Job, connection: Connection, inherited: Sequence[Connection]) -> None:
    """The process's entry point."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The terminal signals everyone; the supervisor decides.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    make_warnings_printable()
    gc.freeze()  # A collection would write to every object, and so copy the pages that a fork shares.
    for other in inherited:  # Or the pipes would outlive a supervisor that is killed.
        other.close()
    try:
        serve(job, connection)
    finally:
        os._exit(0)  # Whatever threads a block has left running.


def serve(job: Job, connection: Connection) -> None:
    """Run a job for the supervisor at the other end of a connection."""
    channel = ControlPipe(connection)
    worker = None
    try:
        worker = _Worker(job, channel)
        worker.run()
    except Failure as error:
        channel.send("failed", [str(error), error.details])
    except BaseException as error:
        channel.send("failed", [f"{', '.join(job.place.names)}: {explain(error)}", traceback.format_exc()])
    finally:
        if worker:
            worker.finish()
        sys.stdout.flush()
        sys.stderr.flush()


class _Worker:
    def __init__(self, job: Job, channel: ControlPipe) -> None:
        self._job = job
        self._channel = channel
        self._scheduler = Scheduler(job.plan, job.place, job.options)
        lanes = self._scheduler.incoming, self._scheduler.outgoing
        self._transport = WorkerSockets(*lanes, job.options, job.folder, job.site, partial(channel.send, "cut"))
        self._commands: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._connected = self._going = self._exiting = self._idle = self._finished = False

    def run(self) -> None:
        """The handshake, the stream, and then a wait for everyone else to finish."""
        threading.Thread(target=self._listen, daemon=True).start()
        self._channel.send("bound", self._transport.bind())
        while not (self._connected and self._scheduler.prepare(lambda: self._exiting, self._transport.wake)):
            if not self._exchange(None):
                return
        self._channel.send("ready")
        while not self._going:
            if not self._exchange(None):
                return
        self._stream()
        self.finish()
        while self._exchange(None):
            pass

    def finish(self) -> None:
        """Close the blocks and hand in their results, once."""
        if not self._finished:
            self._finished = True
            self._scheduler.close()
            self._report()
            self._channel.send("done", self._scheduler.results())

    def _stream(self) -> None:
        scheduler, transport = self._scheduler, self._transport
        while True:
            scheduler.propagate_completion()
            transport.acknowledge()
            if scheduler.done and transport.delivered:
                return
            worked = scheduler.step()
            if not self._exchange(0 if worked else scheduler.poll_interval):
                return

    def _exchange(self, seconds: float | None) -> bool:
        """Take in messages and commands, waiting up to `seconds` for one. Say whether to go on."""
        if self._exiting:
            return False
        self._idle = self._going and seconds is None
        ready = self._transport.wait(seconds)
        self._idle = False
        # The message that ends a sleep is served at once. Under load all that wait are taken, and batches grow.
        self._transport.receive(ready, everything=seconds == 0)
        while not self._commands.empty():
            name, value = self._commands.get()
            if name == "connect":
                self._transport.connect(value)
                self._connected = True
            elif name == "go":
                self._going = True
                remove_socket_folder(self._job.folder)  # Every edge is connected.
            elif name == "stop":
                self._scheduler.stop()
            elif name == "commit":
                results = self._scheduler.commit(value)
                self._report()
                self._channel.send("committed", results)
        return not self._exiting

    def _listen(self) -> None:
        """Relay commands and send heartbeats, however long a block keeps the main thread."""
        name, due = "", time.monotonic() + HEARTBEAT_SECONDS
        while name != "gone" and os.getppid() == self._job.parent:
            if not self._channel.poll(max(0.0, due - time.monotonic())):
                self._report()
                due = time.monotonic() + HEARTBEAT_SECONDS
                continue
            name, value = self._channel.receive()
            self._exiting |= name == "exit"
            if name == "order":
                self._scheduler.submit_request(*value)
            else:
                self._commands.put((name, value))
            self._transport.wake()
        # The supervisor was killed or is out of reach, so nobody else will clean up.
        self._exiting = True
        self._transport.wake()
        remove_socket_folder(self._job.folder)
        time.sleep(GRACE_SECONDS)
        os._exit(1)

    def _report(self) -> None:
        with self._channel.lock:  # So that an older status cannot overtake the last one.
            status = {"idle": self._idle, "messages": self._transport.message_counts(), **self._scheduler.status()}
            self._channel.send("status", status)
