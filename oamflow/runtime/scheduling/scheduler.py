"""Schedule the blocks of one process."""

import contextlib
import os
import traceback
from collections.abc import Callable
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from oamflow.core import compiling
from oamflow.core.errors import Cancelled, explain
from oamflow.graph.plan import Plan
from oamflow.graph.replicas import check_replicas
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.scheduling.block_task import BlockTask
from oamflow.runtime.scheduling.frame_queue import EDGE_BYTES, JOIN_BYTES, FrameQueue
from oamflow.runtime.scheduling.replica_switch import ReplicaSwitch
from oamflow.runtime.transport.partitions import Assignment, Partition, substreams

T = TypeVar("T")
_QUICK_SECONDS = 0.002  # From one round of turns to the next.


class Scheduler:
    """Some of a plan's blocks, in flow order, and a queue for each edge that touches them.

    The lanes from and to other processes are `incoming` and `outgoing`. Where an edge has several, a switch
    stands between them and its block.
    """

    def __init__(self, plan: Plan, place: Assignment, options: Options) -> None:
        # Freeing one large block teaches glibc to keep smaller ones, and not fault in new pages for each batch.
        np.empty(30 * 2**20, np.uint8)
        self.incoming: dict[str, FrameQueue] = {}
        self.outgoing: dict[str, FrameQueue] = {}
        self._plan, self._place, self._started = plan, place, 0.0
        self._kernels_before = compiling.kernel_count
        self._queues: list[tuple[int, FrameQueue]] = []  # With their edges' indices.
        self._mergers: list[ReplicaSwitch] = []
        self._dealers: list[ReplicaSwitch] = []
        edges = [
            (edge, self._wire(index))
            for index, edge in enumerate(plan.edges)
            if edge.source in place.names or edge.target in place.names
        ]
        self._nodes = {
            name: BlockTask(
                _blaming(name, plan.build, name),
                {edge.input: queue for edge, queue in edges if edge.target == name},
                [(edge.output, queue) for edge, queue in edges if edge.source == name],
                plan.blocks[name].arguments,
                options,
                max(plan.replicas.values()),
            )
            for name in place.names
        }
        self._turns: list[tuple[str, BlockTask | ReplicaSwitch]] = [
            *((place.names[0], switch) for switch in self._mergers),
            *self._nodes.items(),
            *((place.names[-1], switch) for switch in self._dealers),
        ]

    def _wire(self, index: int) -> FrameQueue:
        """The queue that this process's blocks see of an edge."""
        edge, (names, share) = self._plan.edges[index], self._place
        if edge.source in names and edge.target in names:
            return self._queue(index, share)
        sends = edge.source in names
        replicas = self._plan.replicas[edge.target if sends else edge.source]
        ends = {lane.key: self._queue(index, lane.partition) for lane in substreams(index, share, replicas)}
        (self.outgoing if sends else self.incoming).update(ends)
        if len(ends) == 1:
            return next(iter(ends.values()))
        queue = self._queue(index, share)
        if sends:
            self._dealers.append(ReplicaSwitch([queue], [*ends.values()]))
        else:
            self._mergers.append(ReplicaSwitch([*ends.values()], [queue]))
        return queue

    def _queue(self, index: int, share: Partition) -> FrameQueue:
        edge = self._plan.edges[index]
        size = edge.buffer or (JOIN_BYTES if len(self._plan.feeds(edge.target)) > 1 else EDGE_BYTES)
        self._queues.append((index, queue := FrameQueue(edge.label, size, edge.drops, share)))
        return queue

    @property
    def done(self) -> bool:
        return self._turns[-1][1].done and all(each.done for _, each in self._turns)

    @property
    def poll_interval(self) -> float | None:
        """How long it may sleep when no block has work, or None for until a message comes."""
        return min(
            [node.poll_interval for node in self._nodes.values() if node.poll_interval is not None], default=None
        )

    def prepare(self, cancelled: Callable[[], bool], wake: Callable[[], None]) -> bool:
        """Configure and open the blocks whose input specs have come. Say whether all are open.

        A device's thread calls `wake` when it has frames.
        """
        for name, each in self._turns:
            _blaming(name, each.configure)
        for name, node in self._nodes.items():
            if node.configured and not cancelled():
                _blaming(name, check_replicas, self._plan.blocks[name], node.caller.block)  # Behind a device.
                node.caller.block.context._cancelled = cancelled
                with contextlib.suppress(Cancelled):
                    _blaming(name, node.open, wake)
        return all(node.configured for node in self._nodes.values()) and not cancelled()

    def propagate_completion(self) -> None:
        for _, each in reversed(self._turns):
            each.propagate_completion()

    def step(self) -> bool:
        """Give each block one turn. Say whether any had work.

        While the turns come round quickly and the blocks before it have work, a block may gather small frames.
        """
        worked, started = False, perf_counter()
        quick, self._started = started - self._started < _QUICK_SECONDS, started
        for name, each in self._turns:
            if worked and quick and isinstance(each, BlockTask) and each.waits_for_more():
                continue
            try:
                worked |= each.step()
            except (Exception, SystemExit) as error:
                raise _failure(name, error) from error
        return worked

    def stop(self) -> None:
        for node in self._nodes.values():
            node.stop()
        for _, queue in self._queues:
            queue.keep_newest_only()

    def submit_request(self, name: str, *details: Any) -> None:
        """Pass on what a `RunControl` asks of a block. Safe to call from another thread."""
        self._nodes[name].requests.submit(*details)

    def close(self) -> None:
        """Close the blocks that an early end left open."""
        for node in self._nodes.values():
            try:
                node.close()
            except (Exception, SystemExit) as error:
                node.caller.block.context.warn(f"while closing: {explain(error)}")

    def commit(self, if_empty: bool) -> dict[str, Any]:
        """Let the blocks' files replace old ones, and give those blocks' results anew."""
        drivers = {name: node.caller for name, node in self._nodes.items()}
        return {name: each.result for name, each in drivers.items() if _blaming(name, each.commit, if_empty)}

    def results(self) -> dict[str, Any]:
        return {name: node.caller.result for name, node in self._nodes.items() if node.caller.result is not None}

    def status(self) -> dict[str, Any]:
        """Plain data for `Monitor`. Safe to call from another thread."""
        sent = [(index, queue) for index, queue in self._queues if self._plan.edges[index].source in self._nodes]
        return {
            "pid": os.getpid(),
            "compiling": compiling.in_progress > 0,
            "compiled_kernels": compiling.kernel_count - self._kernels_before,
            # The last queue of an edge is the one that its block fills.
            "edges": [
                [index, queue.produced, queue.produced - queue.consumed, queue.capacity] for index, queue in sent
            ],
            "blocks": {name: node.status() for name, node in self._nodes.items()},
            "dropped": [[index, queue.dropped] for index, queue in self._queues if queue.dropped],
        }


def _blaming(name: str, action: Callable[..., T], *args: Any) -> T:
    try:
        return action(*args)
    except (Exception, SystemExit) as error:
        raise _failure(name, error) from error


def _failure(name: str, error: BaseException) -> Failure:
    return Failure(f"{name}: {explain(error)}", traceback.format_exc())
