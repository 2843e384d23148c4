"""Turn lines such as `a -> b -> c.port` into edges, and sort the blocks in the order in which frames flow."""

import graphlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from pydantic import Field

from oamflow.core.errors import FlowgraphError, brief, unknown
from oamflow.core.parameters import validate
from oamflow.core.units import Size
from oamflow.graph.declarations import Recipe, read_arguments
from oamflow.graph.flowgraph import NAME
from oamflow.graph.nesting import Flat, Nest
from oamflow.graph.nominal_values import input_ports
from oamflow.graph.values import Setting


class ConnectionOptions:
    """The parameters of one entry under `connections`."""

    path: str = Field(description="The blocks in the order of the flow, such as `a -> b -> c.port`.")
    when_full: Literal["wait", "drop"] = Field(
        "wait", description="`wait` holds the sender back and loses nothing. `drop` discards the oldest waiting frames."
    )
    buffer: Size | None = Field(
        None, ge=1, description="How much may wait: by default 8 MiB, or 64 MiB into a block with several inputs."
    )


@dataclass(frozen=True)
class Edge:
    """A connection from the port `output` of the block `source` to the port `input` of the block `target`.

    `buffer` is how many bytes may wait on it, or None for the default. If it `drops`, a full buffer loses frames and
    does not hold the source back. `label` names it in reports, and `where` is the file and line of its declaration.
    """

    source: str
    output: str
    target: str
    input: str
    drops: bool
    buffer: float | None
    label: str
    where: str


End: TypeAlias = tuple[str, str]  # A block and one of its ports.
Side: TypeAlias = Literal["inputs", "outputs"]


def read_edges(flat: Flat, blocks: Mapping[str, Recipe], has_inputs: bool) -> list[Edge]:
    """Return every edge, after checking that no input is fed twice and that no required input is left open."""
    ports = _Ports(blocks, flat.nests)
    edges: dict[End, Edge] = {}
    for prefix, connection in flat.connections:
        options = validate(ConnectionOptions, read_arguments(ConnectionOptions, connection, "connection: "))
        drops, where = options["when_full"] == "drop", connection.where
        try:
            hops = ports.hops(options["path"], prefix)
        except ValueError as error:
            raise FlowgraphError(str(error), where) from None
        for start, (target, port), label in hops:
            if earlier := edges.get((target, port)):
                raise FlowgraphError(f"{target}: input {port!r} is already fed by {earlier.source}", where)
            edges[target, port] = Edge(*start, target, port, drops, options["buffer"], label, where)

    for name, block in blocks.items():
        for index, needed in enumerate(block.cls.inputs):
            if (name, needed.name) not in edges and (index == 0 or not needed.optional):
                raise ports.unconnected((name, needed.name), has_inputs)
    feeding = {edge.source for edge in edges.values()}
    for name, block in blocks.items():
        if not block.cls.inputs and name not in feeding:
            raise FlowgraphError(f"{name}: its output is not connected to anything", block.where)
    return list(edges.values())


class _Ports:
    """Resolves the names in a path to ports. A port of a nested flowgraph stands for ports of blocks inside it."""

    def __init__(self, blocks: Mapping[str, Recipe], nests: Mapping[str, Nest]) -> None:
        self._ends: dict[Side, dict[str, dict[str, list[End]]]] = {"inputs": {}, "outputs": {}}
        self._places = {name: each.where for group in (nests, blocks) for name, each in group.items()}
        for name, block in blocks.items():
            for ends, ports in zip(self._ends.values(), (input_ports(block.cls), block.cls.outputs), strict=True):
                ends[name] = {port.name: [(name, port.name)] for port in ports}
        for name, nest in reversed(list(nests.items())):  # The innermost first.
            for side, ends in self._ends.items():
                ends[name] = {port: self._inside(name, stops, side) for port, stops in getattr(nest, side).items()}

    def hops(self, path: str, prefix: str) -> list[tuple[End, End, str]]:
        """Return the output, the input and the label of each arrow in a path."""
        stops = [stop.strip() for stop in path.split("->")]
        if len(stops) < 2 or not all(NAME.fullmatch(part) for stop in stops for part in stop.split(".", 1)):
            raise ValueError(f"cannot read the connection {brief(path)}; write it like `a -> b -> c.port`")
        stops = [prefix + stop for stop in stops]
        ends = [self._stop(stop, i > 0, i < len(stops) - 1) for i, stop in enumerate(stops)]
        return [
            (start, end, f"{_label(left, start)} -> {_label(right, end)}")
            for (left, (_, starts)), (right, (targets, _)) in itertools.pairwise(zip(stops, ends, strict=True))
            for start, end in itertools.product(starts, targets)
        ]

    def unconnected(self, end: End, has_inputs: bool) -> FlowgraphError:
        """Return the error for an open input, which it calls by its name in the outermost flowgraph."""
        inputs = self._ends["inputs"]
        name, port = [(name, port) for name in inputs for port in inputs[name] if end in inputs[name][port]][-1]
        advice = f"add `... -> {name if port == next(iter(inputs[name])) else f'{name}.{port}'}` to the connections"
        if has_inputs:
            advice = "a flowgraph that has `inputs` does not run by itself; give its file as a block's `type`"
        return FlowgraphError(f"{name}: input {port!r} is not connected; {advice}", self._places[name])

    def _inside(self, nest: str, stops: list[Setting], side: Side) -> list[End]:
        """Return the ports of inner blocks that one port of a nested flowgraph leads to."""
        takes = side == "inputs"
        try:
            ends = [end for stop in stops for end in self._stop(f"{nest}/{stop.value}", takes, not takes)[not takes]]
        except ValueError as error:
            raise FlowgraphError(f"`{side}`: {error}", stops[0].where) from None
        return list(dict.fromkeys(ends))

    def _stop(self, stop: str, takes: bool, gives: bool) -> tuple[list[End], list[End]]:
        """Return the inputs and outputs that `block` or `block.port` stands for at one place in a path."""
        name, _, port = stop.partition(".")
        if name not in self._ends["inputs"]:
            raise ValueError(unknown("block", name, self._ends["inputs"]))
        inputs = self._ends["inputs"][name] if takes else {"": []}
        outputs = self._ends["outputs"][name] if gives else {"": []}
        nested = any(other.startswith(f"{name}/") for other in self._places)
        if nested and not (inputs and outputs):
            raise ValueError(f"{name}: its flowgraph names no `{'outputs' if inputs else 'inputs'}`")
        if not inputs:
            raise ValueError(f"{name} is a source: nothing can flow into it")
        if not outputs:
            raise ValueError(f"{name} is a sink: nothing flows out of it")
        if port and port not in inputs | outputs:
            what = "port" if takes and gives else "input port" if takes else "output port"
            raise ValueError(f"{name}: {unknown(what, port, filter(None, inputs | outputs))}")
        return inputs.get(port) or next(iter(inputs.values())), outputs.get(port) or next(iter(outputs.values()))


def _label(stop: str, end: End) -> str:
    """Name one end of an edge as it was written or, for a nested flowgraph, by the block inside."""
    return stop if stop.partition(".")[0] == end[0] else end[0]


def flow_order(names: Sequence[str], edges: Sequence[Edge]) -> list[str]:
    """Sort the blocks' names so that each comes after all that feed it, and refuse a cycle."""
    feeders: dict[str, list[str]] = {name: [] for name in names}
    for edge in edges:
        feeders[edge.target].append(edge.source)
    try:
        return list(graphlib.TopologicalSorter(feeders).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        last = [edge for edge in edges if (edge.source, edge.target) in itertools.pairwise(cycle)][-1]
        raise FlowgraphError(f"the connections form a cycle: {' -> '.join(cycle)}", last.where) from None
