"""Assign blocks to worker processes, and partition frames among a block's replicas.

Of n replicas, number i takes the frames whose numbers are i modulo n. So an edge is split into substreams, one for each
pair of replicas at its two ends that have frames in common.
"""

import math
from typing import NamedTuple

from oamflow.graph.plan import Plan


class Partition(NamedTuple):
    """The frame numbers that equal `phase` modulo `period`. The default is all of them."""

    phase: int = 0
    period: int = 1

    def first_from(self, number: int) -> int:
        """Return the lowest number in the partition that is at least `number`.

        >>> Partition(1, 3).first_from(5)
        7
        """
        return number + (self.phase - number) % self.period

    def count_below(self, number: int) -> int:
        """Return how many numbers in the partition are below `number`."""
        return self.first_from(number) // self.period


class Assignment(NamedTuple):
    """The work of one process: the names of its blocks, in flow order, and the partition of frames that they take."""

    names: list[str]
    partition: Partition = Partition()


class Substream(NamedTuple):
    """The part of an edge that one pair of sockets carries. `edge` is an index into the plan's edges."""

    edge: int
    partition: Partition

    @property
    def key(self) -> str:
        """A name that is unique within the run, and safe as a file name."""
        return f"{self.edge}-{self.partition.phase}"


def edge_of(key: str) -> int:
    """Return the edge index in a substream's key."""
    return int(key.partition("-")[0])


def assign_workers(plan: Plan) -> list[Assignment]:
    """Return one assignment for each replica of each group of fused blocks."""
    replicas = plan.replicas
    return [
        Assignment(names, Partition(i, replicas[names[0]]))
        for names in plan.groups()
        for i in range(replicas[names[0]])
    ]


def substreams(edge: int, partition: Partition, other_replicas: int) -> list[Substream]:
    """Return the substreams of an edge at the replica that has `partition`, given the replicas at its other end.

    >>> [each.partition for each in substreams(0, Partition(1, 2), 3)]
    [Partition(phase=1, period=6), Partition(phase=3, period=6), Partition(phase=5, period=6)]
    """
    period = math.lcm(partition.period, other_replicas)
    return [Substream(edge, Partition(phase, period)) for phase in range(partition.phase, period, partition.period)]
