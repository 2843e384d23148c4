"""Adapt a flowgraph so that it can be run many times, for any length of time, without side effects."""

from dataclasses import replace

from oamflow.graph.declarations import Recipe
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import Plan, complete, outline
from oamflow.graph.registry import block_class

# These sinks would fill the memory or the disk, overwrite a file, or wait for a peer in every run.
_SINKS_TO_REPLACE = (
    "array_sink",
    "digitiser_sink",
    "file_sink",
    "gnuradio_sink",
    "hologram_sink",
    "packet_sink",
    "recording_sink",
    "text_sink",
    "zmq_sink",
)


def prepare_for_bench(graph: Flowgraph, endless: bool) -> tuple[Plan, list[str]]:
    """Return the plan to measure, and a sentence for each way in which it differs from the flowgraph.

    Sinks that store or send frames discard them instead. With `endless`, the simulated sources never end.
    """
    plan, notes = outline(graph), []
    for name, recipe in plan.blocks.items():
        if change := _adapt_block(recipe, endless):
            plan.blocks[name] = change[0]
            notes.append(f"{name} {change[1]}")
    return complete(plan), notes


def _adapt_block(recipe: Recipe, endless: bool) -> tuple[Recipe, str] | None:
    """Return a block's replacement and a description of the change, or None if the block can stay as it is."""
    kind, arguments = recipe.type_name, recipe.arguments
    if kind in _SINKS_TO_REPLACE:
        discard = replace(recipe, kind="null_sink", cls=block_class("null_sink"), arguments={})
        return discard, f"discards its frames, in place of its {kind}"
    if kind in ("calibration", "snr_sink") and arguments.get("save"):
        return replace(recipe, arguments=arguments | {"save": None}), "saves nothing"
    if kind == "ramp_source" and endless:
        return replace(recipe, arguments=arguments | {"frames": "endless"}), "has no end"
    if kind == "packet_source" and endless:
        return replace(recipe, arguments=arguments | {"copies": "endless"}), "sends its file again and again"
    if kind == "bit_source" and endless:
        pattern = arguments.get("pattern") or "random"
        changes = {"frames": "endless", "pattern": pattern, "file": None}
        return replace(recipe, arguments=arguments | changes), f"sends {pattern} bits with no end"
    return None
