"""Which process runs what, and which frames go between which.

Of n replicas, number i takes the frames whose numbers leave i over when divided by n. So an edge has a
lane for each pair of replicas at its ends that have frames in common.
"""

import math
from typing import NamedTuple

from oamflow.graph.plan import Plan


class Partition(NamedTuple):
    """Every `period`-th frame number, from `phase` on."""

    phase: int = 0
    period: int = 1

    def first_from(self, number: int) -> int:
        """The first of them from `number` on.

        >>> Partition(1, 3).first_from(5)
        7
        """
        return number + (self.phase - number) % self.period

    def count_below(self, number: int) -> int:
        """How many of them come before `number`."""
        return self.first_from(number) // self.period


class Assignment(NamedTuple):
    """One process: its blocks, and its share of their frames."""

    names: list[str]
    partition: Partition = Partition()


class Substream(NamedTuple):
    """One socket's part of an edge."""

    edge: int
    partition: Partition

    @property
    def key(self) -> str:
        return f"{self.edge}-{self.partition.phase}"


def edge_of(key: str) -> int:
    """The edge of a lane, from its key."""
    return int(key.partition("-")[0])


def assign_workers(plan: Plan) -> list[Assignment]:
    replicas = plan.replicas
    return [
        Assignment(names, Partition(i, replicas[names[0]]))
        for names in plan.groups()
        for i in range(replicas[names[0]])
    ]


def substreams(edge: int, here: Partition, replicas_there: int) -> list[Substream]:
    """The lanes at one end of an edge.

    >>> [lane.partition for lane in substreams(0, Partition(1, 2), 3)]
    [Partition(phase=1, period=6), Partition(phase=3, period=6), Partition(phase=5, period=6)]
    """
    period = math.lcm(here.period, replicas_there)
    return [Substream(edge, Partition(phase, period)) for phase in range(here.phase, period, here.period)]
