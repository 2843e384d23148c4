"""The ways to spread a plan's blocks over processes."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from oamflow.graph.declarations import MAX_REPLICAS
from oamflow.graph.plan import Plan
from oamflow.graph.replicas import why_not_replicable
from oamflow.graph.specs import configure


class ProcessGroup(NamedTuple):
    """The names of the blocks that share a process, and the number of replicas of that process."""

    blocks: tuple[str, ...]
    replicas: int = 1


ProcessLayout: TypeAlias = tuple[ProcessGroup, ...]


def as_given(plan: Plan) -> ProcessLayout:
    """Return the layout that the flowgraph itself asks for."""
    return tuple(ProcessGroup(tuple(names), plan.replicas[names[0]]) for names in plan.groups())


def one_process(plan: Plan) -> ProcessLayout:
    """Return the layout with every block in the same process."""
    return (ProcessGroup(tuple(plan.blocks)),)


def one_process_each(plan: Plan) -> ProcessLayout:
    """Return the layout with a separate process for every block."""
    return tuple(ProcessGroup((name,)) for name in plan.blocks)


def balanced(costs: Mapping[str, float], cores: int) -> ProcessLayout:
    """Split the blocks into consecutive groups so that the most expensive group costs as little as possible.

    `costs` gives each block's cost, in flow order. There is at most one group per core, or two on a single core.

    >>> [group.blocks for group in balanced({"a": 1, "b": 5, "c": 2, "d": 3}, cores=2)]
    [('a', 'b'), ('c', 'd')]
    """
    totals = [0.0, *itertools.accumulate(costs.values())]
    largest_cost = max(costs.values())
    limits = sorted({high - low for low, high in itertools.combinations(totals, 2)} | {largest_cost})
    layouts = (_split_at_limit(costs, limit * (1 + 1e-9)) for limit in limits if limit >= largest_cost)
    return next(layout for layout in layouts if len(layout) <= max(cores, 2))


def _split_at_limit(costs: Mapping[str, float], limit: float) -> ProcessLayout:
    """Split the blocks greedily into consecutive groups that each cost at most `limit`."""
    runs: list[list[str]] = []
    load = math.inf
    for name, cost in costs.items():
        if load + cost > limit:
            runs.append([])
            load = 0
        runs[-1].append(name)
        load += cost
    return tuple(ProcessGroup(tuple(run)) for run in runs)


def replicated(plan: Plan, costs: Mapping[str, float], cores: int) -> ProcessLayout | None:
    """Give one replica per core to the most expensive consecutive blocks that allow replicas.

    The blocks before them share one process, and those after them another. Return None if no block allows replicas.
    """
    names = tuple(plan.blocks)
    runs = [tuple(run) for allowed, run in itertools.groupby(names, lambda name: _may_replicate(plan, name)) if allowed]
    if not runs:
        return None
    run = max(runs, key=lambda run: sum(costs[name] for name in run))
    start, count = names.index(run[0]), min(max(cores, 2), MAX_REPLICAS)
    groups = ProcessGroup(names[:start]), ProcessGroup(run, count), ProcessGroup(names[start + len(run) :])
    return tuple(group for group in groups if group.blocks)


def _may_replicate(plan: Plan, name: str) -> bool:
    feeds = plan.feeds(name)
    inputs = {edge.input: spec for edge in feeds if (spec := plan.spec(edge))}
    if not feeds or len(inputs) < len(feeds):  # Downstream of a device, the specs are not known yet.
        return False
    configure(block := plan.build(name), inputs)
    return why_not_replicable(block) is None


def apply_layout(plan: Plan, layout: ProcessLayout) -> Plan:
    """Return a copy of the plan whose blocks have the layout's processes and replicas."""
    group_of = {name: group for group in layout for name in group.blocks}
    blocks = {
        name: replace(recipe, process=group_of[name].blocks[0], replicas=group_of[name].replicas)
        for name, recipe in plan.blocks.items()
    }
    return replace(plan, blocks=blocks)
