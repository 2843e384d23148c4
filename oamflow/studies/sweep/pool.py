"""Run a sweep's trials in child processes, one trial at a time in each. One that dies or hangs loses only its trial."""

import contextlib
import logging
import math
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from oamflow.core import compiling
from oamflow.core.errors import FlowgraphError
from oamflow.core.reuse import keep_between_runs
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import outline
from oamflow.runtime.supervision.children import (
    TICK,
    ChildProcess,
    check_importable,
    messages_from_parent,
)
from oamflow.runtime.supervision.control_pipe import CLOSED, ControlPipe, wait_for_any
from oamflow.runtime.supervision.interrupts import ctrl_c_deferred
from oamflow.runtime.supervision.thread_limits import one_thread, usable_cores
from oamflow.studies.sweep.trial import Outcome, run_trial, trial_outline

_TICK_SECONDS = 0.2


class Worker:
    """Runs trials of `graphs` in one child process, which is started when needed and replaced if it dies.

    A trial fails if it takes more than `timeout` seconds.
    """

    def __init__(self, graphs: Sequence[Flowgraph], timeout: float | None) -> None:
        self.child: ChildProcess | None = None
        self._graphs, self._timeout = graphs, timeout
        self._deadline = math.inf

    def begin(self, graph: int, settings: Mapping[str, str], seed: int) -> None:
        """Start a trial of the flowgraph with index `graph`. `settings` gives the swept parameters' values, as text."""
        if not self.child:
            with ctrl_c_deferred():
                self.child = ChildProcess("sweep", _run_trials, self._graphs, os.getpid())
        self._deadline = time.monotonic() + (self._timeout or math.inf)
        self.child.pipe.send("run", [graph, settings, seed])

    def outcome(self) -> Outcome | None:
        """Return the outcome of the trial that was begun, or None while it is running."""
        assert self.child
        while self.child.pipe.poll():
            name, value = self.child.pipe.receive()
            if name == CLOSED:
                return self._fail(self.child.describe_exit())
            if name != "compiling":
                return name, value
            compiling.announce()
        if self.child.has_exited():
            return self._fail(self.child.describe_exit())
        if time.monotonic() > self._deadline:
            return self._fail(f"it had not ended after the --timeout of {self._timeout:g} s")
        return None

    def stop(self) -> None:
        """Kill the process, if there is one."""
        with ctrl_c_deferred():
            if self.child:
                self.child.kill()
                self.child.reap()
            self.child = None

    def _fail(self, cause: str) -> Outcome:
        self.stop()
        return "failed", cause


class Pool:
    """The workers of a sweep on this host."""

    def __init__(self, workers: list[Worker]) -> None:
        self.workers = workers

    def wait(self, busy: Sequence[Worker], seconds: float) -> None:
        """Wait up to `seconds` for any of the `busy` workers to send a message or to die."""
        wait_for_any([worker.child.pipe for worker in busy if worker.child], seconds)


@contextlib.contextmanager
def processes(graphs: Sequence[Flowgraph], jobs: int | None, timeout: float | None) -> Iterator[Pool]:
    """Yield a pool of `jobs` workers, or of one for each core, and kill their processes on leaving."""
    _load_blocks(graphs)
    pool = Pool([Worker(graphs, timeout) for _ in range(jobs or usable_cores())])
    try:
        with compiling.announcing():
            yield pool
    finally:
        with ctrl_c_deferred():
            for worker in pool.workers:
                worker.stop()


def _load_blocks(graphs: Sequence[Flowgraph]) -> None:
    """Import the blocks and build their parameters' models here, and check that children can have them.

    A forked child then repeats none of that. It would hang if another thread had been halfway through at the fork.
    """
    for graph in graphs:
        try:
            plan = outline(graph)
        except FlowgraphError:  # A point's settings may mend it. If they do not, its trials say so.
            continue
        check_importable(plan.on_one_host())


def _run_trials(pipe: ControlPipe, graphs: Sequence[Flowgraph], parent_pid: int) -> None:
    """In the child, run each trial that the parent sends, and send back its outcome."""
    os.dup2(2, 1)  # What blocks print stays out of the results.
    logging.getLogger("oamflow").disabled = True  # Warnings are returned with the outcome.
    keep_between_runs()
    trials: queue.SimpleQueue[Any] = queue.SimpleQueue()
    kernels_reported = compiling.kernel_count

    def report_compiling() -> None:
        nonlocal kernels_reported
        if kernels_reported != compiling.kernel_count:
            kernels_reported = compiling.kernel_count
            pipe.send("compiling")

    def listen() -> None:
        for name, trial in messages_from_parent(pipe, parent_pid, _TICK_SECONDS):
            if name == TICK:
                report_compiling()
            else:
                trials.put(trial)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with one_thread():  # Once, and not for each trial.
        while True:
            index, settings, seed = trials.get()
            outcome = run_trial(partial(trial_outline, graphs[index], settings, seed))
            sys.stdout.flush()
            report_compiling()
            pipe.send(*outcome)
