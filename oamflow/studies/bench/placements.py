"""Ways to lay a plan's blocks out over processes."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from oamflow.graph.declarations import MAX_REPLICAS
from oamflow.graph.plan import Plan
from oamflow.graph.replicas import objection
from oamflow.graph.specs import configure


class Group(NamedTuple):
    """Blocks that share a process, and how many such processes there are."""

    blocks: tuple[str, ...]
    replicas: int = 1


Layout: TypeAlias = tuple[Group, ...]


def as_given(plan: Plan) -> Layout:
    return tuple(Group(tuple(names), plan.replicas[names[0]]) for names in plan.groups())


def one_process(plan: Plan) -> Layout:
    return (Group(tuple(plan.blocks)),)


def one_each(plan: Plan) -> Layout:
    return tuple(Group((name,)) for name in plan.blocks)


def balanced(costs: Mapping[str, float], cores: int) -> Layout:
    """Cut the blocks, in flow order, into at most one run a core, so that the costliest run costs least.

    >>> [group.blocks for group in balanced({"a": 1, "b": 5, "c": 2, "d": 3}, cores=2)]
    [('a', 'b'), ('c', 'd')]
    """
    totals = [0.0, *itertools.accumulate(costs.values())]
    least = max(costs.values())
    limits = sorted({high - low for low, high in itertools.combinations(totals, 2)} | {least})
    cuts = (_cut(costs, limit * (1 + 1e-9)) for limit in limits if limit >= least)
    return next(layout for layout in cuts if len(layout) <= max(cores, 2))


def _cut(costs: Mapping[str, float], limit: float) -> Layout:
    runs: list[list[str]] = []
    load = math.inf
    for name, cost in costs.items():
        if load + cost > limit:
            runs.append([])
            load = 0
        runs[-1].append(name)
        load += cost
    return tuple(Group(tuple(run)) for run in runs)


def replicated(plan: Plan, costs: Mapping[str, float], cores: int) -> Layout | None:
    """The costliest run of blocks that may have replicas gets one a core, between two fused groups."""
    names = tuple(plan.blocks)
    runs = [tuple(run) for fit, run in itertools.groupby(names, lambda name: _may_replicate(plan, name)) if fit]
    if not runs:
        return None
    run = max(runs, key=lambda run: sum(costs[name] for name in run))
    start, count = names.index(run[0]), min(max(cores, 2), MAX_REPLICAS)
    groups = Group(names[:start]), Group(run, count), Group(names[start + len(run) :])
    return tuple(group for group in groups if group.blocks)


def _may_replicate(plan: Plan, name: str) -> bool:
    feeds = plan.feeds(name)
    inputs = {edge.input: spec for edge in feeds if (spec := plan.spec(edge))}
    if not feeds or len(inputs) < len(feeds):  # Behind a device, it cannot be told yet.
        return False
    configure(block := plan.build(name), inputs)
    return objection(block) is None


def placed(plan: Plan, layout: Layout) -> Plan:
    where = {name: group for group in layout for name in group.blocks}
    blocks = {
        name: replace(recipe, process=where[name].blocks[0], replicas=where[name].replicas)
        for name, recipe in plan.blocks.items()
    }
    return replace(plan, blocks=blocks)
