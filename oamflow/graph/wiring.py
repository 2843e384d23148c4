"""From lines such as `a -> b -> c.port` to edges, and the order in which frames flow."""

import graphlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from oamflow.core.errors import FlowgraphError, brief, unknown
from oamflow.core.parameters import validate
from oamflow.core.units import Size
from oamflow.graph.declarations import Recipe, read_arguments
from oamflow.graph.flowgraph import NAME, Declaration
from oamflow.graph.values import Setting


class _Connection:
    path: str
    when_full: Literal["wait", "drop"] = "wait"
    buffer: Size | None = Field(None, ge=1)


@dataclass(frozen=True)
class Edge:
    """One output port to one input port."""

    source: str
    output: str
    target: str
    input: str
    drops: bool
    buffer: float | None
    label: str
    where: str


def read_edges(
    connections: Sequence[Declaration], blocks: Mapping[str, Recipe], params: Mapping[str, Setting]
) -> list[Edge]:
    """Every edge, with each input fed once and no required input left open."""
    edges: dict[tuple[str, str], Edge] = {}
    for connection in connections:
        options = validate(_Connection, read_arguments(_Connection, connection, params, "connection: "))
        drops, where = options["when_full"] == "drop", connection.where
        try:
            hops = _hops(options["path"], blocks)
        except ValueError as error:
            raise FlowgraphError(str(error), where) from None
        for source, output, target, port, label in hops:
            if earlier := edges.get((target, port)):
                raise FlowgraphError(f"{target}: input {port!r} is already fed by {earlier.source}", where)
            edges[target, port] = Edge(source, output, target, port, drops, options["buffer"], label, where)

    for name, block in blocks.items():
        for index, needed in enumerate(block.cls.inputs):
            if (name, needed.name) not in edges and (index == 0 or not needed.optional):
                end = f"{name}.{needed.name}" if index else name
                message = f"{name}: input {needed.name!r} is not connected; add `... -> {end}` to the connections"
                raise FlowgraphError(message, block.where)
    feeding = {edge.source for edge in edges.values()}
    for name, block in blocks.items():
        if not block.cls.inputs and name not in feeding:
            raise FlowgraphError(f"{name}: its output is not connected to anything", block.where)
    return list(edges.values())


def _hops(path: str, blocks: Mapping[str, Recipe]) -> list[tuple[str, str, str, str, str]]:
    """Each arrow as source, output, target, input and label."""
    stops = [stop.strip() for stop in path.split("->")]
    if len(stops) < 2 or not all(NAME.fullmatch(part) for stop in stops for part in stop.split(".", 1)):
        raise ValueError(f"cannot read the connection {brief(path)}; write it like `a -> b -> c.port`")
    ports = [_ports(stop, i > 0, i < len(stops) - 1, blocks) for i, stop in enumerate(stops)]
    return [
        (source, output, target, port, f"{left} -> {right}")
        for (left, (source, _, output)), (right, (target, port, _)) in itertools.pairwise(
            zip(stops, ports, strict=True)
        )
    ]


def _ports(stop: str, takes: bool, gives: bool, blocks: Mapping[str, Recipe]) -> tuple[str, str, str]:
    """The block, input and output that `block` or `block.port` stands for at one place in a path."""
    name, _, port = stop.partition(".")
    if name not in blocks:
        raise ValueError(unknown("block", name, blocks))
    inputs = [p.name for p in blocks[name].cls.inputs] if takes else [""]
    outputs = [p.name for p in blocks[name].cls.outputs] if gives else [""]
    if not inputs:
        raise ValueError(f"{name} is a source: nothing can flow into it")
    if not outputs:
        raise ValueError(f"{name} is a sink: nothing flows out of it")
    if port and port not in inputs + outputs:
        what = "port" if takes and gives else "input port" if takes else "output port"
        raise ValueError(f"{name}: {unknown(what, port, filter(None, inputs + outputs))}")
    return name, port if port in inputs else inputs[0], port if port in outputs else outputs[0]


def flow_order(names: Sequence[str], edges: Sequence[Edge]) -> list[str]:
    """The blocks, each after all that feed it."""
    feeders: dict[str, list[str]] = {name: [] for name in names}
    for edge in edges:
        feeders[edge.target].append(edge.source)
    try:
        return list(graphlib.TopologicalSorter(feeders).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        last = [edge for edge in edges if (edge.source, edge.target) in itertools.pairwise(cycle)][-1]
        raise FlowgraphError(f"the connections form a cycle: {' -> '.join(cycle)}", last.where) from None
