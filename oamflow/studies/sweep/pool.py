"""Processes that each run one trial at a time. One that dies or hangs costs only its own trial."""

import contextlib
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
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from oamflow.core.reuse import keep_between_runs
from oamflow.core.terminal import make_warnings_printable
from oamflow.graph.flowgraph import Flowgraph
from oamflow.runtime.supervision.children import fate, start_method
from oamflow.runtime.supervision.control_pipe import ControlPipe
from oamflow.runtime.supervision.interrupts import ctrl_c_masked
from oamflow.runtime.supervision.thread_limits import one_thread, usable_cores
from oamflow.studies.sweep.trial import Outcome, run_trial, trial_outline


class Worker:
    """The parent's end of one process, which starts when it is first needed."""

    def __init__(self, graphs: Sequence[Flowgraph], timeout: float | None) -> None:
        self._graphs, self._timeout = graphs, timeout
        self._process: Any = None
        self._deadline = math.inf
        self.channel: ControlPipe

    def begin(self, graph: int, settings: Mapping[str, str], seed: int) -> None:
        if not self._process:
            context: Any = multiprocessing.get_context(method := start_method())
            ours, theirs = context.Pipe()
            self.channel, self._process = ControlPipe(ours), context.Process(target=_main, args=(self._graphs, theirs))
            with ctrl_c_masked(method), theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._process.start()
        self._deadline = time.monotonic() + (self._timeout or math.inf)
        self.channel.send("run", [graph, settings, seed])

    def outcome(self) -> Outcome | None:
        """None while the trial runs."""
        alive = self._process.is_alive()  # Asked first, so that a last message is not missed.
        if self.channel.poll():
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


class Pool:
    def __init__(self, workers: list[Worker]) -> None:
        self.workers = workers

    def wait(self, busy: Sequence[Worker], seconds: float) -> None:
        """Until one has something to say."""
        multiprocessing.connection.wait([worker.channel.connection for worker in busy], seconds)


@contextlib.contextmanager
def processes(graphs: Sequence[Flowgraph], jobs: int | None, timeout: float | None) -> Iterator[Pool]:
    pool = Pool([Worker(graphs, timeout) for _ in range(jobs or usable_cores())])
    try:
        yield pool
    finally:
        for worker in pool.workers:
            worker.stop()


def _main(graphs: Sequence[Flowgraph], connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # What blocks print stays out of the results.
    logging.getLogger("oamflow").disabled = True  # Warnings travel with the trial.
    make_warnings_printable()
    keep_between_runs()
    channel, parent = ControlPipe(connection), os.getppid()
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """Apart from the trials, so that an endless one does not outlive a parent that was killed."""
        while os.getppid() == parent:
            if channel.poll(0.2):
                name, order = channel.receive()
                if name == "gone":
                    break
                orders.put(order)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with one_thread():  # Once, and not for each trial.
        while True:
            index, settings, seed = orders.get()
            outcome = run_trial(partial(trial_outline, graphs[index], settings, seed))
            sys.stdout.flush()
            channel.send(*outcome)
