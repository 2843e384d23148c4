"""`oamflow check`."""

from oamflow.cli.common import FlowgraphArgument, SetOption, count, load_plan, printable


def check(flowgraph: FlowgraphArgument, settings: SetOption = None) -> None:
    """Check a flowgraph without running it, and show each stream."""
    plan = load_plan(flowgraph, settings)
    indent = max(len(edge.label) for edge in plan.edges) + 2
    for edge in plan.edges:
        print(printable(f"{edge.label:{indent}}{plan.spec(edge) or 'known once its device is open'}"))
    print(f"ok: {count(len(plan.blocks), 'block')} in {count(len(plan.groups()), 'process')}")
