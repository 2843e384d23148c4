"""The placement that fused blocks share, and which blocks may have replicas."""

from collections.abc import Mapping
from dataclasses import replace

from oamflow.core.block import Block
from oamflow.core.errors import FlowgraphError
from oamflow.core.hooks import has_hook
from oamflow.graph.declarations import Recipe


def share_placement(blocks: Mapping[str, Recipe]) -> dict[str, Recipe]:
    """Give each block the `replicas` and the `host` that any block in its process has. Refuses two that differ."""
    return _share(_share(blocks, "replicas", 1, "{} `replicas`"), "host", None, "the `host` {}")


def _share(blocks: Mapping[str, Recipe], key: str, usual: object, wording: str) -> dict[str, Recipe]:
    asked: dict[str | None, Recipe] = {}
    for recipe in blocks.values():
        if recipe.process and (own := getattr(recipe, key)) != usual:
            first = asked.setdefault(recipe.process, recipe)
            if getattr(first, key) != own:
                raise FlowgraphError(
                    f"{recipe.name}: it has {wording.format(own)}, but shares its process with "
                    f"{first.name}, which has {getattr(first, key)}",
                    recipe.where,
                )
    return {name: replace(each, **{key: getattr(asked.get(each.process, each), key)}) for name, each in blocks.items()}


def why_not_replicable(block: Block) -> str | None:
    """The reason that a configured block cannot have replicas, or None if it can."""
    if not (block.inputs and block.context.outputs):
        return f"it is a {'sink' if block.inputs else 'source'}"
    if has_hook(type(block), "make_safe"):
        return "it drives hardware, which only one process can have"
    if block.ratio != 1:
        return "it numbers its own output"
    if not block.stateless and type(block).__module__.startswith("oamflow_blocks."):
        return "as it is set up, what it gives depends on earlier frames"
    if not block.stateless:
        return "it may depend on earlier frames; if it does not, give its class `stateless = True`"
    if type(block).result is not Block.result:
        return "each would have a `result` of its own"
    return None


def check_replicas(recipe: Recipe, block: Block) -> None:
    """Raise ValueError if a configured block is asked for replicas and cannot have them."""
    if recipe.replicas > 1 and (reason := why_not_replicable(block)):
        fused = f", as its process {recipe.process!r} has" if recipe.process else ""
        raise ValueError(f"it cannot have `replicas`{fused}: {reason}")
