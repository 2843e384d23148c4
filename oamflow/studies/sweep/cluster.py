"""Run a sweep's trials as Ray tasks, one on each core of the cluster."""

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
    """A pool like `pool.Pool`, on all the hosts that offer cores. A host that joins later is unchecked, so unused."""

    def __init__(self, graphs: Sequence[Flowgraph], jobs: int | None, timeout: float | None) -> None:
        self._hosts = [host for host in session.live_hosts() if host.cores]
        if not self._hosts:
            raise FlowgraphError("no host of the Ray cluster offers a core", "--cluster")
        session.check_installations(self._hosts)
        # A trial is a function of its seed, so one whose host was lost can be run again.
        where = {"ray.io/node-id": f"in({','.join(host.id for host in self._hosts)})"}
        task = ray.remote(_trial).options(num_cpus=1, max_retries=1, label_selector=where)
        self.workers = [
            _TaskSlot(task, graphs, timeout) for _ in range(jobs or sum(host.cores for host in self._hosts))
        ]

    def wait(self, busy: Sequence["_TaskSlot"], seconds: float) -> None:
        """Wait up to `seconds` for any of the `busy` trials to end. Raises OSError if every host is lost."""
        if all(slot.pending for slot in busy):
            ready, _ = ray.wait([slot.pending for slot in busy], timeout=seconds)
            if not ready and not {*self._hosts} & {*session.live_hosts()}:
                raise OSError(0, "every host that was running the sweep is lost; the same command resumes it")


@contextlib.contextmanager
def cluster(graphs: Sequence[Flowgraph], jobs: int | None, timeout: float | None) -> Iterator[Cluster]:
    """Yield a pool that runs `jobs` trials at once, or one for each core, and cancel its trials on leaving."""
    with session.connected(relay_output=False):
        pool = Cluster(graphs, jobs, timeout)
        try:
            yield pool
        finally:
            for slot in pool.workers:
                slot.stop()


class _TaskSlot:
    """Runs one trial at a time as a Ray task. It has the methods of a `pool.Worker`."""

    def __init__(self, task: Any, graphs: Sequence[Flowgraph], timeout: float | None) -> None:
        self.pending: Any = None
        self._task, self._graphs, self._timeout = task, graphs, timeout

    def begin(self, graph: int, settings: Mapping[str, str], seed: int) -> None:
        self._deadline = time.monotonic() + (self._timeout or math.inf)
        try:
            self.pending = self._task.remote(PackedPlan.pack(trial_outline(self._graphs[graph], settings, seed)))
        except FlowgraphError as error:
            self._invalid_reason = str(error)

    def outcome(self) -> Outcome | None:
        if not self.pending:
            return "invalid", self._invalid_reason
        if not ray.wait([self.pending], timeout=0)[0]:
            if time.monotonic() <= self._deadline:
                return None
            self.stop()
            return "failed", f"it had not ended after the --timeout of {self._timeout:g} s"
        finished, self.pending = self.pending, None
        try:
            outcome: Outcome = ray.get(finished)
        except ray.exceptions.RayError as error:
            return "failed", f"its process died twice: {session.first_line(error)}"
        return outcome

    def stop(self) -> None:
        if self.pending:
            ray.cancel(self.pending, force=True)
        self.pending = None


def _trial(packed: PackedPlan) -> Outcome:
    logging.getLogger("oamflow").disabled = True  # Warnings are returned with the outcome.
    keep_between_runs()
    try:
        plan = packed.unpack()
    except Exception as error:
        return "failed", f"on {session.own_address()}: {explain(error)}"
    status, value = run_trial(lambda: plan)
    return status, value if status == "ok" else f"on {session.own_address()}: {value}"
