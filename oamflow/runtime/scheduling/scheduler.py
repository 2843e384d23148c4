"""Run the blocks of one process in turn, on one thread."""

import contextlib
import os
import traceback
from collections.abc import Callable
from time import perf_counter
from typing import Any, TypeVar

from oamflow.core import compiling
from oamflow.core.errors import Cancelled, explain
from oamflow.core.recycler import keep_freed_memory
from oamflow.graph.plan import Plan
from oamflow.graph.replicas import check_replicas
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.scheduling.block_task import BlockTask
from oamflow.runtime.scheduling.frame_queue import EDGE_BYTES, JOIN_BYTES, FrameQueue
from oamflow.runtime.scheduling.output_tap import FrameReceiver
from oamflow.runtime.scheduling.replica_switch import ReplicaSwitch
from oamflow.runtime.transport.partitions import Assignment, Partition, substreams

T = TypeVar("T")
_QUICK_ROUND_SECONDS = 0.002  # From the start of one `step` to the start of the next.


class Scheduler:
    """Runs the blocks of one `Assignment` in flow order, and holds a queue for each edge that touches them.

    `incoming` and `outgoing` are the queues of the substreams from and to other processes, by key. Where an edge has
    several substreams, a `ReplicaSwitch` merges or splits them. A block's exception is raised as a `Failure`.
    `send_frame` takes the frames that are asked of the blocks' taps, and is called on other threads.
    """

    def __init__(self, plan: Plan, assignment: Assignment, options: Options, send_frame: FrameReceiver) -> None:
        keep_freed_memory()
        self.incoming: dict[str, FrameQueue] = {}
        self.outgoing: dict[str, FrameQueue] = {}
        self._plan, self._assignment, self._round_started = plan, assignment, 0.0
        self._cut_short = False
        self._kernels_before = compiling.kernel_count
        self._queues: list[tuple[int, FrameQueue]] = []  # With their edges' indices.
        self._mergers: list[ReplicaSwitch] = []
        self._splitters: list[ReplicaSwitch] = []
        edges = [
            (edge, self._connect_edge(index))
            for index, edge in enumerate(plan.edges)
            if edge.source in assignment.names or edge.target in assignment.names
        ]
        self._tasks = {
            name: BlockTask(
                _call_for_block(name, plan.build, name),
                {edge.input: queue for edge, queue in edges if edge.target == name},
                [(edge.output, queue) for edge, queue in edges if edge.source == name],
                plan.blocks[name].arguments,
                options,
                max(plan.replicas.values()),
                send_frame,
            )
            for name in assignment.names
        }
        self._run_order: list[tuple[str, BlockTask | ReplicaSwitch]] = [
            *((assignment.names[0], switch) for switch in self._mergers),
            *self._tasks.items(),
            *((assignment.names[-1], switch) for switch in self._splitters),
        ]

    def _connect_edge(self, index: int) -> FrameQueue:
        """Create an edge's queues and any switch, and return the queue that this process's blocks use."""
        edge, (names, partition) = self._plan.edges[index], self._assignment
        if edge.source in names and edge.target in names:
            return self._new_queue(index, partition)
        sends = edge.source in names
        replicas = self._plan.replicas[edge.target if sends else edge.source]
        queues = {each.key: self._new_queue(index, each.partition) for each in substreams(index, partition, replicas)}
        (self.outgoing if sends else self.incoming).update(queues)
        if len(queues) == 1:
            return next(iter(queues.values()))
        queue = self._new_queue(index, partition)
        if sends:
            self._splitters.append(ReplicaSwitch([queue], [*queues.values()]))
        else:
            self._mergers.append(ReplicaSwitch([*queues.values()], [queue]))
        return queue

    def _new_queue(self, index: int, partition: Partition) -> FrameQueue:
        edge = self._plan.edges[index]
        size = edge.buffer or (JOIN_BYTES if len(self._plan.feeds(edge.target)) > 1 else EDGE_BYTES)
        self._queues.append((index, queue := FrameQueue(edge.label, size, edge.drops, partition)))
        return queue

    @property
    def done(self) -> bool:
        """Whether every block has finished its stream."""
        return self._run_order[-1][1].done and all(each.done for _, each in self._run_order)

    @property
    def poll_interval(self) -> float | None:
        """The seconds that the process may sleep when no block has work. None means until a message comes."""
        return min(
            [task.poll_interval for task in self._tasks.values() if task.poll_interval is not None], default=None
        )

    def prepare(self, cancelled: Callable[[], bool], wake: Callable[[], None]) -> bool:
        """Configure and open the blocks whose input specs have come, and return whether all are open.

        A block that is slow to open calls `cancelled` to learn whether to give up. A device's thread calls `wake` when
        it has frames.
        """
        contexts = [task.caller.block.context for task in self._tasks.values()]
        for context in contexts:
            context._cancelled = cancelled
        with contextlib.suppress(Cancelled):
            for name, each in self._run_order:
                _call_for_block(name, each.configure)
            for name, task in self._tasks.items():
                if task.configured and not cancelled():
                    # After a device, the specs were not known when the flowgraph was checked.
                    _call_for_block(name, check_replicas, self._plan.blocks[name], task.caller.block)
                    _call_for_block(name, task.open, wake)
        for context in contexts:
            context._cancelled = lambda: self._cut_short  # Once the stream has started, a stop lets it drain.
        return all(task.configured for task in self._tasks.values()) and not cancelled()

    def propagate_completion(self) -> None:
        """Update each queue's count of `completed` frames, working from the sinks back to the sources."""
        for _, each in reversed(self._run_order):
            each.propagate_completion()

    def step(self) -> bool:
        """Give each block one turn, and return whether any had work.

        While the rounds are quick and the blocks before it have work, a block may skip turns to get a larger batch.
        After `cut_short`, a block that waits may raise `Cancelled`.
        """
        worked, started = False, perf_counter()
        quick, self._round_started = started - self._round_started < _QUICK_ROUND_SECONDS, started
        for name, each in self._run_order:
            if worked and quick and isinstance(each, BlockTask) and each.waits_for_more():
                continue
            try:
                worked |= each.step()
            except (Exception, SystemExit) as error:
                raise _failure(name, error) from error
        return worked

    def stop(self) -> None:
        """End the sources' streams. The frames in flight still drain to the sinks."""
        for task in self._tasks.values():
            task.stop()
        for _, queue in self._queues:
            queue.keep_newest_only()

    def submit_request(self, name: str, *details: Any) -> None:
        """Pass a `RunControl`'s request to the block `name`. Safe to call from another thread."""
        self._tasks[name].requests.submit(*details)

    def cut_short(self) -> None:
        """Tell the blocks to give up their waits, and have them make their hardware safe. Any thread may call this."""
        self._cut_short = True
        self._finally(lambda task: task.caller.make_safe())

    def close(self) -> None:
        """Close the blocks that an early end left open. Their hardware comes first, in case one is slow to close."""
        self.cut_short()
        self._finally(BlockTask.close)

    def _finally(self, action: Callable[[BlockTask], None]) -> None:
        """Do something for every block as the run ends. An error becomes a warning."""
        for task in self._tasks.values():
            try:
                action(task)
            except (Exception, SystemExit) as error:
                task.caller.block.context.warn(f"while closing: {explain(error)}")

    def commit(self, if_empty: bool) -> dict[str, Any]:
        """Let the blocks' files replace old ones, and return the updated results of the blocks that have files.

        A file with nothing in it replaces an old one only with `if_empty`.
        """
        callers = {name: task.caller for name, task in self._tasks.items()}
        return {name: each.result for name, each in callers.items() if _call_for_block(name, each.commit, if_empty)}

    def results(self) -> dict[str, Any]:
        """Return the result of each block that has one, by name."""
        return {name: task.caller.result for name, task in self._tasks.items() if task.caller.result is not None}

    def status(self) -> dict[str, Any]:
        """Return the counters and states that `Monitor` needs, as plain data. Safe to call from another thread."""
        sent = [(index, queue) for index, queue in self._queues if self._plan.edges[index].source in self._tasks]
        return {
            "pid": os.getpid(),
            "compiling": compiling.in_progress > 0,
            "compiled_kernels": compiling.kernel_count - self._kernels_before,
            # The last queue of an edge is the one that its block fills.
            "edges": [
                [index, queue.produced, queue.produced - queue.consumed, queue.capacity] for index, queue in sent
            ],
            "blocks": {name: task.status() for name, task in self._tasks.items()},
            "dropped": [[index, queue.dropped] for index, queue in self._queues if queue.dropped],
        }


def _call_for_block(name: str, action: Callable[..., T], *args: Any) -> T:
    """Return `action(*args)`. Any error is raised as a `Failure` of the block `name`."""
    try:
        return action(*args)
    except (Exception, SystemExit) as error:
        raise _failure(name, error) from error


def _failure(name: str, error: BaseException) -> Failure:
    return Failure(f"{name}: {explain(error)}", traceback.format_exc())
