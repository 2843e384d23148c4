"""Block types by name. Built-in blocks and plug-ins register in one entry-point group."""

import functools
from importlib.metadata import EntryPoint, entry_points

from oamflow.core.block import Block
from oamflow.core.errors import explain, unknown

GROUP = "oamflow.blocks"


@functools.cache
def _entries() -> dict[str, EntryPoint]:
    # Ours come last, so a plug-in cannot change what an existing flowgraph means.
    found = sorted(entry_points(group=GROUP), key=lambda entry: entry.module.startswith("oamflow_blocks."))
    return {entry.name: entry for entry in found}


def block_types() -> list[str]:
    """The name of every installed type."""
    return sorted(_entries())


def block_class(name: str) -> type[Block]:
    """Import one type and no other, so that a broken plug-in troubles only its users."""
    if name not in _entries():
        raise ValueError(unknown("block type", name, block_types()))
    entry = _entries()[name]
    try:
        cls = entry.load()
    except (Exception, SystemExit) as error:
        raise ValueError(f"block type {name!r} ({entry.value}) failed to load: {explain(error)}") from error
    if not (isinstance(cls, type) and issubclass(cls, Block)):
        raise ValueError(f"block type {name!r} ({entry.value}) is not a subclass of oamflow.Block")
    return cls
