"""`oamflow graph`: print a flowgraph as a Mermaid diagram."""

from oamflow.cli.common import FlowgraphArgument, SetOption, load_plan
from oamflow.cli.progress import showing_run_progress
from oamflow.graph.mermaid import mermaid


def graph(flowgraph: FlowgraphArgument, settings: SetOption = None) -> None:
    """Print a flowgraph as a Mermaid diagram."""
    with showing_run_progress(live=False):  # For the warnings.
        plan = load_plan(flowgraph, settings)
    print(mermaid(plan))
