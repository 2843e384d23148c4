"""Block types by name. Built-in blocks and plug-ins register in one entry-point group."""

import functools
from collections.abc import Callable, Sequence
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeAlias

from oamflow.core.block import Block
from oamflow.core.errors import brief, explain, unknown
from oamflow.core.functions import as_block
from oamflow.graph.shipped import shipped
from oamflow.graph.user_code import load_block

GROUP = "oamflow.blocks"

BlockType: TypeAlias = str | Callable[..., Any]


@functools.cache
def _entries() -> dict[str, EntryPoint]:
    # Ours come last, so a plug-in cannot change what an existing flowgraph means.
    found = sorted(entry_points(group=GROUP), key=lambda entry: entry.value.startswith("oamflow_blocks."))
    return {entry.name: entry for entry in found}


def block_types() -> list[str]:
    """The name of every installed type."""
    return sorted(_entries())


def built_in_types() -> list[str]:
    """Return the names of the types that come with oamflow."""
    return [name for name in block_types() if _entries()[name].value.startswith("oamflow_blocks.")]


def block_class(kind: BlockType, folders: Sequence[Path] = ()) -> type[Block]:
    """The class for an installed name, `file.py:Name`, `module:Name`, a class or a function."""
    if not isinstance(kind, str):
        if cls := as_block(kind):
            return cls
        raise ValueError(f"{brief(kind)} is not a subclass of oamflow.Block, a function or a generator")
    if kind.endswith(".py"):
        raise ValueError(f"say which block of the file, as in {kind}:MyBlock")
    return load_block(kind, folders or [Path.cwd()]) if ":" in kind else _installed(kind)


def _installed(name: str) -> type[Block]:
    """Import one type and no other, so that a broken plug-in troubles only its users."""
    if name not in _entries() and name in shipped():
        raise ValueError(f"{name} is a flowgraph; as a block's type, write {name}.yaml")
    if name not in _entries():
        raise ValueError(unknown("block type", name, block_types()))
    entry = _entries()[name]
    try:
        cls = as_block(entry.load())
    except (Exception, SystemExit) as error:
        raise ValueError(f"block type {name!r} ({entry.value}) failed to load: {explain(error)}") from error
    if not cls:
        raise ValueError(f"block type {name!r} ({entry.value}) is not a subclass of oamflow.Block, or a function")
    return cls
