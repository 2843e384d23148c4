"""`oamflow check`: validate a flowgraph and list its streams, without running it."""

from oamflow.cli.common import FlowgraphArgument, SetOption, count, format_table, load_plan, print_stderr
from oamflow.cli.progress import showing_run_progress
from oamflow.runtime.transport.partitions import assign_workers


def check(flowgraph: FlowgraphArgument, settings: SetOption = None) -> None:
    """Check a flowgraph without running it, and show each stream."""
    with showing_run_progress(live=False):  # For the warnings.
        plan = load_plan(flowgraph, settings)
    for warning in plan.warnings:
        print_stderr(f"warning: {warning}")
    rows = [(edge.label, str(plan.spec(edge) or "known once it starts")) for edge in plan.edges]
    print(format_table(rows))
    hosts = f" on {count(len({recipe.host for recipe in plan.blocks.values()}), 'host')}" if plan.hosts else ""
    print(f"ok: {count(len(plan.blocks), 'block')} in {count(len(assign_workers(plan)), 'process')}{hosts}")
