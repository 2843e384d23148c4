"""Work out a run's frame rates, backlogs and bottleneck from two snapshots of its counters."""

from typing import Any

from oamflow.graph.plan import Plan
from oamflow.runtime.supervision.run_control import RunSnapshot

# A process is the bottleneck only if it is busy for more than this share of the time. Otherwise the sources set the
# rate.
_BOTTLENECK_LOAD = 0.6


def measure_traffic(plan: Plan, earlier: RunSnapshot, later: RunSnapshot, groups: list[list[str]]) -> dict[str, Any]:
    """Return the page's `blocks`, `edges` and `bottleneck` for the time between two snapshots.

    Each of `groups` names the blocks that share one process. A block's `busy` is a share of the time, from 0 to 1, and
    an edge's `rate` is in frames a second. The bottleneck is a block's name, or None.
    """
    seconds = max(later.seconds - earlier.seconds, 1e-3)
    busy = {
        name: min(
            1.0, (block["busy_seconds"] - earlier.blocks[name]["busy_seconds"]) / seconds / max(block["replicas"], 1)
        )
        for name, block in later.blocks.items()
    }
    busiest = max(groups, key=lambda names: sum(busy[name] for name in names))
    bottleneck = max(busiest, key=busy.__getitem__) if sum(busy[name] for name in busiest) > _BOTTLENECK_LOAD else None
    blocks = [
        {
            "name": name,
            "busy": busy[name],
            **{key: block[key] for key in ("type", "host", "replicas", "lost", "dropped")},
        }
        for name, block in later.blocks.items()
    ]
    edges = [
        {
            "source": edge.source,
            "target": edge.target,
            "rate": (later.edges[index]["produced"] - earlier.edges[index]["produced"]) / seconds,
            "backlog": later.edges[index]["backlog"],
            "capacity": later.edges[index]["capacity"],
        }
        for index, edge in enumerate(plan.edges)
    ]
    return {"blocks": blocks, "edges": edges, "bottleneck": bottleneck}
