"""Read a flowgraph's connections as single arrows without checking it, so that it can be edited or drawn half built."""

import itertools
from typing import NamedTuple

from oamflow.graph.flowgraph import Declaration, Flowgraph
from oamflow.graph.nesting import flatten
from oamflow.graph.nominal_values import input_ports
from oamflow.graph.registry import block_class
from oamflow.graph.values import Resolver, Scoped, Setting


class Terminal(NamedTuple):
    """One port of a block. `port` is "" for the block's default input or output."""

    block: str
    port: str = ""

    def __str__(self) -> str:
        return f"{self.block}.{self.port}" if self.port else self.block


class Arrow(NamedTuple):
    """One arrow of a connection's path, from an output to an input."""

    source: Terminal
    target: Terminal


def resolved_text(graph: Flowgraph, setting: Setting | None) -> str:
    """Return a setting as text with its `$name`s filled in, or "" if it is missing or cannot be read."""
    try:
        value = Resolver().resolve(Scoped(setting.value, graph._params), True) if setting else ""
    except ValueError:
        return ""
    return value if isinstance(value, str) else ""


class PathReader:
    """Works out which ports the names in one flowgraph's paths stand for."""

    def __init__(self, graph: Flowgraph) -> None:
        self._graph = graph
        self._ports: dict[str, tuple[list[str], list[str]]] = {}

    def arrows(self, connection: Declaration) -> list[Arrow]:
        """Return the arrows of a connection. In `a -> b.port -> c`, b's type tells which arrow the port belongs to."""
        stops = [stop.strip() for stop in resolved_text(self._graph, connection.settings.get("path")).split("->")]
        last = len(stops) - 1
        return [
            Arrow(self.terminal(left, is_output=True, shared=i > 0), self.terminal(right, False, shared=i + 1 < last))
            for i, (left, right) in enumerate(itertools.pairwise(stops))
        ]

    def terminal(self, stop: str, is_output: bool, shared: bool = False) -> Terminal:
        """Read "block" or "block.port" as an output or an input. A `shared` stop has an arrow on both sides."""
        block, _, port = stop.partition(".")
        if not port:
            return Terminal(block)
        ports, opposite = self._ports_of(block)[is_output], self._ports_of(block)[not is_output]
        is_default = [port] == ports[:1] or (shared and port in opposite and port not in ports)
        return Terminal(block, "" if is_default else port)

    def _ports_of(self, name: str) -> tuple[list[str], list[str]]:
        """Return the names of a block's inputs and outputs, or none if its type cannot be found."""
        if name not in self._ports:
            try:
                self._ports[name] = self._look_up(name)
            except (ValueError, KeyError, OSError):
                self._ports[name] = [], []
        return self._ports[name]

    def _look_up(self, name: str) -> tuple[list[str], list[str]]:
        alone = Flowgraph()  # So that a mistake in another block does not matter.
        alone._params = self._graph._params
        alone._blocks = {key: each for key, each in self._graph._blocks.items() if f"{name}/".startswith(f"{key}/")}
        flat = flatten(alone)
        if name in flat.nests:
            return list(flat.nests[name].inputs), list(flat.nests[name].outputs)
        block = flat.blocks[name]
        cls = block_class(Resolver().resolve(block.settings["type"].value, True), block.folders())
        return [port.name for port in input_ports(cls)], [port.name for port in cls.outputs]
