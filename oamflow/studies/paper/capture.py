"""Run one of the paper's flowgraphs, and keep some of its streams."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from oamflow.core.stream import Array, Spec
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import check
from oamflow.runtime.launch import run


@dataclass(frozen=True)
class Tapped:
    """The frames and the spec of each "block.output", and what the flowgraph's own sinks found."""

    frames: dict[str, Array]
    specs: dict[str, Spec]
    results: dict[str, dict[str, Any]]


def tap(graph: Flowgraph, settings: Mapping[str, str], *outputs: str) -> Tapped:
    graph = graph._with_text_values(settings, "")
    sinks = {output: f"tap{index}" for index, output in enumerate(outputs)}
    for output, sink in sinks.items():
        graph.add(sink, "array_sink").connect(f"{output} -> {sink}")
    results = run(graph, single_process=True).results
    return Tapped({output: results[sink]["data"] for output, sink in sinks.items()}, check(graph), results)
