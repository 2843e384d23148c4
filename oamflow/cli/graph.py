"""`oamflow graph`: print a flowgraph as a Mermaid diagram."""

from oamflow.cli.common import FlowgraphArgument, SetOption, load_plan
from oamflow.graph.mermaid import mermaid


def graph(flowgraph: FlowgraphArgument, settings: SetOption = None) -> None:
    """Print a flowgraph as a Mermaid diagram."""
    print(mermaid(load_plan(flowgraph, settings)))
