"""Schedule the blocks of one process."""

import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from oamflow.core.errors import explain
from oamflow.graph.plan import Plan
from oamflow.runtime.node import Node
from oamflow.runtime.queue import EDGE_BYTES, JOIN_BYTES, FrameQueue
from oamflow.runtime.report import Failure

T = TypeVar("T")


class Engine:
    """Some of a plan's blocks, in flow order, and a queue for each edge that touches them."""

    def __init__(self, plan: Plan, names: list[str], batch: int | None) -> None:
        self.queues = {
            index: FrameQueue(
                edge.label, edge.buffer or (JOIN_BYTES if len(plan.feeds(edge.target)) > 1 else EDGE_BYTES), edge.drops
            )
            for index, edge in enumerate(plan.edges)
            if edge.source in names or edge.target in names
        }
        edges = [(plan.edges[index], queue) for index, queue in self.queues.items()]
        self._nodes = {
            name: Node(
                _blaming(name, plan.build, name),
                {edge.input: queue for edge, queue in edges if edge.target == name},
                [(edge.output, queue) for edge, queue in edges if edge.source == name],
                batch,
            )
            for name in names
        }

    @property
    def done(self) -> bool:
        return all(node.done for node in self._nodes.values())

    @property
    def polling(self) -> bool:
        """Whether a source has nothing now, and may have later with no message to say so."""
        return any(node.polling for node in self._nodes.values())

    def prepare(self, cancelled: Callable[[], bool]) -> bool:
        """Configure and open the blocks whose input specs have come. Say whether all are open."""
        for name, node in self._nodes.items():
            _blaming(name, node.configure)
        for name, node in self._nodes.items():
            if node.configured and not cancelled():
                _blaming(name, node.open)
        return all(node.configured for node in self._nodes.values()) and not cancelled()

    def settle(self) -> None:
        for node in reversed(self._nodes.values()):
            node.settle()

    def step(self) -> bool:
        """Give each block one turn. Say whether any had work."""
        return sum(_blaming(name, node.step) for name, node in self._nodes.items()) > 0

    def stop(self) -> None:
        for node in self._nodes.values():
            node.stop()

    def close(self) -> None:
        """Close the blocks that an early end left open."""
        for node in self._nodes.values():
            try:
                node.close()
            except (Exception, SystemExit) as error:
                node.driver.block.context.warn(f"while closing: {explain(error)}")

    def results(self) -> dict[str, Any]:
        return {name: node.driver.result for name, node in self._nodes.items() if node.driver.result is not None}

    def status(self) -> dict[str, Any]:
        """Plain data for `Monitor`. Safe to call from another thread."""
        return {
            "blocks": {name: node.status() for name, node in self._nodes.items()},
            "dropped": [[index, queue.dropped] for index, queue in self.queues.items() if queue.dropped],
        }


def _blaming(name: str, action: Callable[..., T], *args: Any) -> T:
    try:
        return action(*args)
    except (Exception, SystemExit) as error:
        raise Failure(f"{name}: {explain(error)}", traceback.format_exc()) from error
