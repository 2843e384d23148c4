"""Processes that each run one trial at a time. One that dies or hangs costs only its own trial."""

import logging
import math
import multiprocessing
import multiprocessing.connection
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from typing import Any

from oamflow.core.errors import FlowgraphError
from oamflow.core.reuse import keep_between_runs
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import make_plan
from oamflow.runtime.control import Channel
from oamflow.runtime.interrupts import deferred
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from oamflow.runtime.report import Interrupted, Report, RunError
from oamflow.runtime.supervisor import fate, start_method
from oamflow.runtime.threads import one_thread


class Worker:
    """The parent's end of one process, which starts when it is first needed."""

    def __init__(self, graphs: Sequence[Flowgraph], timeout: float | None) -> None:
        self._graphs, self._timeout = graphs, timeout
        self._process: Any = None
        self._deadline = math.inf
        self.channel: Channel

    def begin(self, graph: int, settings: Mapping[str, str], seed: int) -> None:
        if not self._process:
            context: Any = multiprocessing.get_context(start_method())
            ours, theirs = context.Pipe()
            self.channel, self._process = Channel(ours), context.Process(target=_main, args=(self._graphs, theirs))
            with deferred(), theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._process.start()
        self._deadline = time.monotonic() + (self._timeout or math.inf)
        self.channel.send("run", [graph, settings, seed])

    def outcome(self) -> tuple[str, Any] | None:
        """The trial's status, with its measures and warnings or with a message. None while it runs."""
        alive = self._process.is_alive()  # Asked first, so that a last message is not missed.
        if self.channel.connection.poll():
            status, value = self.channel.receive()
            if status != "gone":
                return status, value
            alive = False
        if alive and time.monotonic() <= self._deadline:
            return None
        if alive:
            cause = f"it had not ended after the --timeout of {self._timeout:g} s"
        else:
            cause = f"its process {fate(self._process)}"
        self.stop()
        return "failed", cause

    def stop(self) -> None:
        if self._process and self._process.pid:
            self._process.kill()
            self._process.join()
            self.channel.connection.close()
        self._process = None


def wait(workers: Sequence[Worker], seconds: float) -> None:
    """Until one has something to say."""
    multiprocessing.connection.wait([worker.channel.connection for worker in workers], seconds)


def _main(graphs: Sequence[Flowgraph], connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # What blocks print stays out of the results.
    logging.getLogger("oamflow").disabled = True  # Warnings travel with the trial.
    keep_between_runs()
    channel, parent = Channel(connection), os.getppid()
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """Apart from the trials, so that an endless one does not outlive a parent that was killed."""
        while os.getppid() == parent:
            if connection.poll(0.2):
                name, order = channel.receive()
                if name == "gone":
                    break
                orders.put(order)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with one_thread():  # Once, and not for each trial.
        while True:
            index, settings, seed = orders.get()
            outcome = _run(graphs[index], settings, seed)
            sys.stdout.flush()
            channel.send(*outcome)


def _run(graph: Flowgraph, settings: Mapping[str, str], seed: int) -> tuple[str, Any]:
    try:
        report = execute(make_plan(graph._typed(settings, "--over").set("seed", seed)), Options(single_process=True))
    except FlowgraphError as error:
        return "invalid", str(error)
    except (RunError, Interrupted) as early:
        return "failed", early.report.error or "interrupted"
    of_blocks = [warning for warning in report.warnings if warning.partition(":")[0] in report.blocks]
    return "ok", [_measures(report), of_blocks]


def _measures(report: Report) -> dict[str, float | None]:
    numbers = {
        f"{name}.{key}": value if value is not None and math.isfinite(value) else None
        for name, result in report.results.items()
        for key, value in result.items()
        if isinstance(value, int | float | None) and not isinstance(value, bool)
    }
    return numbers | {"stream_seconds": report.stream_seconds}
