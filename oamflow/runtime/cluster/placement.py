"""Put a plan's workers on the hosts that it names."""

import contextlib
from collections.abc import Iterator

from oamflow.core.errors import FlowgraphError
from oamflow.graph.plan import Plan
from oamflow.runtime.cluster import session  # First, since it says what to do if Ray is missing.
from oamflow.runtime.cluster.remote_worker import RemoteChild
from oamflow.runtime.supervision import worker
from oamflow.runtime.transport.remote_links import RemoteEdges


class Placement:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._hosts, known = plan, {}, session.hosts()
        for name, recipe in plan.blocks.items():
            try:
                self._hosts[name] = session.find(recipe.host, known) if recipe.host else None
            except ValueError as error:
                raise FlowgraphError(f"{name}: {error}", recipe.where) from None
        session.vet([host for host in dict.fromkeys(self._hosts.values()) if host])

    def site(self, names: list[str]) -> RemoteEdges | None:
        """For a process with these blocks, if it has an edge to another host."""
        edges = {
            index: spec.frame_bytes if (spec := self._plan.spec(edge)) else None
            for index, edge in enumerate(self._plan.edges)
            if {edge.source, edge.target} & {*names} and self._hosts[edge.source] != self._hosts[edge.target]
        }
        host = self._hosts[names[0]]
        return RemoteEdges(host.address if host else session.own_address(), edges) if edges else None

    def launch(self, job: worker.Job) -> RemoteChild | None:
        """None for a job that names no host."""
        host = self._hosts[job.place.names[0]]
        return RemoteChild(job, host) if host else None


@contextlib.contextmanager
def placing(plan: Plan) -> Iterator[Placement]:
    with session.joined():
        yield Placement(plan)
