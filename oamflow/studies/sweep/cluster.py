"""Run trials as Ray's tasks, one on each core of the cluster."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from oamflow.core.errors import FlowgraphError, explain
from oamflow.core.reuse import keep_between_runs
from oamflow.graph.flowgraph import Flowgraph
from oamflow.runtime.cluster import session  # First, since it says what to do if Ray is missing.
from oamflow.runtime.cluster.packed_plan import PackedPlan
from oamflow.runtime.cluster.session import ray
from oamflow.studies.sweep.trial import Outcome, run_trial, trial_outline


class Cluster:
    """A `Pool` of all the hosts that have cores. Any that join later are left alone, since they are not vetted."""

    def __init__(self, graphs: Sequence[Flowgraph], jobs: int | None, timeout: float | None) -> None:
        self._hosts = [host for host in session.hosts() if host.cores]
        if not self._hosts:
            raise FlowgraphError("no host of the Ray cluster offers a core", "--cluster")
        session.vet(self._hosts)
        # A trial is a function of its seed, so one whose host was lost can be run again.
        where = {"ray.io/node-id": f"in({','.join(host.id for host in self._hosts)})"}
        task = ray.remote(_trial).options(num_cpus=1, max_retries=1, label_selector=where)
        self.workers = [_Slot(task, graphs, timeout) for _ in range(jobs or sum(host.cores for host in self._hosts))]

    def wait(self, busy: Sequence["_Slot"], seconds: float) -> None:
        if all(slot.pending for slot in busy):
            ready, _ = ray.wait([slot.pending for slot in busy], timeout=seconds)
            if not ready and not {*self._hosts} & {*session.hosts()}:
                raise OSError(0, "every host that was running the sweep is lost; the same command resumes it")


@contextlib.contextmanager
def cluster(graphs: Sequence[Flowgraph], jobs: int | None, timeout: float | None) -> Iterator[Cluster]:
    with session.joined(relay_output=False):
        pool = Cluster(graphs, jobs, timeout)
        try:
            yield pool
        finally:
            for slot in pool.workers:
                slot.stop()


class _Slot:
    def __init__(self, task: Any, graphs: Sequence[Flowgraph], timeout: float | None) -> None:
        self.pending: Any = None
        self._task, self._graphs, self._timeout = task, graphs, timeout

    def begin(self, graph: int, settings: Mapping[str, str], seed: int) -> None:
        self._deadline = time.monotonic() + (self._timeout or math.inf)
        try:
            self.pending = self._task.remote(PackedPlan.pack(trial_outline(self._graphs[graph], settings, seed)))
        except FlowgraphError as error:
            self._mistake = str(error)

    def outcome(self) -> Outcome | None:
        if not self.pending:
            return "invalid", self._mistake
        if not ray.wait([self.pending], timeout=0)[0]:
            if time.monotonic() <= self._deadline:
                return None
            self.stop()
            return "failed", f"it had not ended after the --timeout of {self._timeout:g} s"
        answer, self.pending = self.pending, None
        try:
            outcome: Outcome = ray.get(answer)
        except ray.exceptions.RayError as error:
            return "failed", f"its process died twice: {session.first_line(error)}"
        return outcome

    def stop(self) -> None:
        if self.pending:
            ray.cancel(self.pending, force=True)
        self.pending = None


def _trial(packed: PackedPlan) -> Outcome:
    logging.getLogger("oamflow").disabled = True  # Warnings travel with the trial.
    keep_between_runs()
    try:
        plan = packed.unpack()
    except Exception as error:
        return "failed", f"on {session.own_address()}: {explain(error)}"
    status, value = run_trial(lambda: plan)
    return status, value if status == "ok" else f"on {session.own_address()}: {value}"
