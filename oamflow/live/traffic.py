"""From a run's counters at two moments to its rates, its backlogs and its bottleneck."""

from typing import Any

from oamflow.graph.plan import Plan
from oamflow.runtime.supervision.run_control import RunSnapshot

_SATURATED = 0.6  # Of a process's time. Below it, the sources set the rate.


def traffic(plan: Plan, then: RunSnapshot, now: RunSnapshot, groups: list[list[str]]) -> dict[str, Any]:
    """`groups` are the blocks that share a process."""
    span = max(now.seconds - then.seconds, 1e-3)
    busy = {
        name: min(1.0, (block["busy_seconds"] - then.blocks[name]["busy_seconds"]) / span / max(block["replicas"], 1))
        for name, block in now.blocks.items()
    }
    busiest = max(groups, key=lambda names: sum(busy[name] for name in names))
    bottleneck = max(busiest, key=busy.__getitem__) if sum(busy[name] for name in busiest) > _SATURATED else None
    blocks = [
        {
            "name": name,
            "busy": busy[name],
            **{key: block[key] for key in ("type", "host", "replicas", "lost", "dropped")},
        }
        for name, block in now.blocks.items()
    ]
    edges = [
        {
            "source": edge.source,
            "target": edge.target,
            "rate": (now.edges[index]["produced"] - then.edges[index]["produced"]) / span,
            "backlog": now.edges[index]["backlog"],
            "capacity": now.edges[index]["capacity"],
        }
        for index, edge in enumerate(plan.edges)
    ]
    return {"blocks": blocks, "edges": edges, "bottleneck": bottleneck}
