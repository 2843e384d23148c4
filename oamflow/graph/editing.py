"""Rewire a flowgraph when one of its blocks is removed."""

from dataclasses import replace

from oamflow.graph.flowgraph import Declaration, Flowgraph
from oamflow.graph.paths import Arrow, PathReader, Terminal
from oamflow.graph.values import Setting


def disconnect(graph: Flowgraph, name: str) -> None:
    """Take a block out of the flowgraph's connections and ports, and join what fed it to what it fed.

    Only its default input and output are joined. The other arrows of a path keep that path's options.
    """
    reader, block = PathReader(graph), Terminal(name)
    paths = [(connection, reader.arrows(connection)) for connection in graph._connections]
    arrows = [arrow for _, each in paths for arrow in each]
    feeders = [arrow.source for arrow in arrows if arrow.target == block][:1]
    consumers = [arrow.target for arrow in arrows if arrow.source == block]

    def is_removed(terminal: Terminal) -> bool:
        return f"{terminal.block}/".startswith(f"{name}/")  # The blocks inside a nested flowgraph go with it.

    connections = []
    for connection, path in paths:
        if not any(map(is_removed, (end for arrow in path for end in arrow))):
            connections.append(connection)
            continue
        for arrow in path:
            if not any(map(is_removed, arrow)):
                connections.append(_with_arrow(connection, arrow))
            elif arrow.source == block and feeders:
                connections.append(replace(_with_arrow(connection, Arrow(feeders[0], arrow.target)), is_bridge=True))

    def moved(ports: dict[str, list[Setting]], is_output: bool, heirs: list[Terminal]) -> dict[str, list[Setting]]:
        def stops(stop: Setting) -> list[Setting]:
            if (terminal := reader.terminal(stop.value, is_output)) == block:
                return [replace(stop, value=str(heir)) for heir in heirs]
            return [] if is_removed(terminal) else [stop]

        found = {port: [each for stop in ends for each in stops(stop)] for port, ends in ports.items()}
        return {port: ends for port, ends in found.items() if ends}

    graph._inputs, graph._outputs = moved(graph._inputs, False, consumers), moved(graph._outputs, True, feeders)
    graph._connections = connections


def drop_bridges(graph: Flowgraph, connection: Declaration) -> None:
    """Delete the connections that `disconnect` made into any input that this new connection feeds."""
    reader = PathReader(graph)
    fed = {arrow.target for arrow in reader.arrows(connection)}
    graph._connections = [
        each for each in graph._connections if not (each.is_bridge and reader.arrows(each)[0].target in fed)
    ]


def _with_arrow(connection: Declaration, arrow: Arrow) -> Declaration:
    path = Setting(f"{arrow.source} -> {arrow.target}", connection.where)
    return replace(connection, settings=connection.settings | {"path": path})
