"""Which process runs what, and which frames go between which.

Of n replicas, number i takes the frames whose numbers leave i over when divided by n. So an edge has a
lane for each pair of replicas at its ends that have frames in common.
"""

import math
from typing import NamedTuple

from oamflow.graph.plan import Plan


class Share(NamedTuple):
    """Every `period`-th frame number, from `phase` on."""

    phase: int = 0
    period: int = 1

    def next(self, number: int) -> int:
        """The first of them from `number` on.

        >>> Share(1, 3).next(5)
        7
        """
        return number + (self.phase - number) % self.period

    def below(self, number: int) -> int:
        """How many of them come before `number`."""
        return self.next(number) // self.period


class Place(NamedTuple):
    """One process: its blocks, and its share of their frames."""

    names: list[str]
    share: Share = Share()


class Lane(NamedTuple):
    """One socket's part of an edge."""

    edge: int
    share: Share

    @property
    def key(self) -> str:
        return f"{self.edge}-{self.share.phase}"


def edge_of(key: str) -> int:
    """The edge of a lane, from its key."""
    return int(key.partition("-")[0])


def places(plan: Plan) -> list[Place]:
    replicas = plan.replicas
    return [Place(names, Share(i, replicas[names[0]])) for names in plan.groups() for i in range(replicas[names[0]])]


def lanes(edge: int, here: Share, replicas_there: int) -> list[Lane]:
    """The lanes at one end of an edge.

    >>> [lane.share for lane in lanes(0, Share(1, 2), 3)]
    [Share(phase=1, period=6), Share(phase=3, period=6), Share(phase=5, period=6)]
    """
    period = math.lcm(here.period, replicas_there)
    return [Lane(edge, Share(phase, period)) for phase in range(here.phase, period, here.period)]
