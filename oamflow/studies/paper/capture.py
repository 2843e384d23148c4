"""Run a flowgraph in this process, and keep the frames of chosen block outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from oamflow.core.stream import Array, Spec
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import check
from oamflow.runtime.launch import run


@dataclass(frozen=True)
class CapturedRun:
    """The frames and the specs of a run, keyed by "block.output", and its sinks' results, keyed by block."""

    frames: dict[str, Array]
    specs: dict[str, Spec]
    results: dict[str, dict[str, Any]]


def capture_outputs(graph: Flowgraph, settings: Mapping[str, str], *outputs: str) -> CapturedRun:
    """Run a copy of the flowgraph, and keep every frame of each "block.output" in `outputs`.

    `settings` are parsed like the values of `--set`.
    """
    graph = graph._with_text_values(settings, "")
    sinks = {output: f"tap{index}" for index, output in enumerate(outputs)}
    for output, sink in sinks.items():
        graph.add(sink, "array_sink").connect(f"{output} -> {sink}")
    results = run(graph, single_process=True).results
    return CapturedRun({output: results[sink]["data"] for output, sink in sinks.items()}, check(graph), results)
