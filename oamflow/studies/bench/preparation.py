"""Make a flowgraph fit to be run many times, for as long as is wanted."""

from dataclasses import replace

from oamflow.graph.declarations import Recipe
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import Plan, complete, outline
from oamflow.graph.registry import block_class

# These would fill the memory or the disk, write over a file, or wait for a peer in every run.
_KEEPERS = (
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


def prepare(graph: Flowgraph, endless: bool) -> tuple[Plan, list[str]]:
    """The plan to measure, and how it differs from the flowgraph."""
    plan, notes = outline(graph), []
    for name, recipe in plan.blocks.items():
        if change := _change(recipe, endless):
            plan.blocks[name] = change[0]
            notes.append(f"{name} {change[1]}")
    return complete(plan), notes


def _change(recipe: Recipe, endless: bool) -> tuple[Recipe, str] | None:
    kind, arguments = recipe.type_name, recipe.arguments
    if kind in _KEEPERS:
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
