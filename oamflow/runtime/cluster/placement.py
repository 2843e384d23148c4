"""Put a plan's workers on the hosts that it names."""

import contextlib
from collections.abc import Iterator

from oamflow.core.errors import FlowgraphError
from oamflow.graph.plan import Plan
from oamflow.runtime.cluster import session  # First, since it says what to do if Ray is missing.
from oamflow.runtime.cluster.remote_worker import RemoteWorker
from oamflow.runtime.supervision import worker
from oamflow.runtime.transport.remote_links import RemoteEdges


class HostPlacement:
    """The host of each of a plan's blocks. Raises FlowgraphError if one is unknown, or has a different oamflow."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._hosts, known = plan, {}, session.live_hosts()
        for name, recipe in plan.blocks.items():
            try:
                self._hosts[name] = session.find_host(recipe.host, known) if recipe.host else None
            except ValueError as error:
                raise FlowgraphError(f"{name}: {error}", recipe.where) from None
        session.check_installations([host for host in dict.fromkeys(self._hosts.values()) if host])

    def remote_edges(self, names: list[str]) -> RemoteEdges | None:
        """Return the edges between other hosts and the worker that runs these blocks, or None if there are none."""
        edges = {
            index: spec.frame_bytes if (spec := self._plan.spec(edge)) else None
            for index, edge in enumerate(self._plan.edges)
            if {edge.source, edge.target} & {*names} and self._hosts[edge.source] != self._hosts[edge.target]
        }
        host = self._hosts[names[0]]
        return RemoteEdges(host.address if host else session.own_address(), edges) if edges else None

    def start_worker(self, job: worker.Job) -> RemoteWorker | None:
        """Start a job on the host that its blocks name. Return None, and start nothing, if they name none."""
        host = self._hosts[job.assignment.names[0]]
        return RemoteWorker(job, host) if host else None


@contextlib.contextmanager
def placed_on_cluster(plan: Plan) -> Iterator[HostPlacement]:
    """Stay connected to the Ray cluster within the `with` block, and yield the plan's placement on it."""
    with session.connected():
        yield HostPlacement(plan)
