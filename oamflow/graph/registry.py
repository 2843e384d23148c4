"""Find block types by name.

A built-in type is a file `<folder>/<type>.py` of the package `oamflow_blocks`; files that start with an underscore hold
shared code. A plug-in registers its types as entry points. Only the type that is asked for is imported.
"""

import contextlib
import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeAlias

from oamflow.core.block import Block
from oamflow.core.errors import brief, explain, unknown
from oamflow.core.functions import as_block
from oamflow.core.parts import Part
from oamflow.graph.shipped import shipped
from oamflow.graph.user_code import load_block, load_class

PACKAGE = "oamflow_blocks"
GROUP = "oamflow.blocks"

BlockType: TypeAlias = str | Callable[..., Any]


@functools.cache
def _built_in_modules() -> dict[str, str]:
    """The module of each built-in type, by the type's name."""
    return {
        module.name: f"{PACKAGE}.{folder.name}.{module.name}"
        for root in importlib.import_module(PACKAGE).__path__
        for folder in pkgutil.iter_modules([root])
        if folder.ispkg
        for module in pkgutil.iter_modules([str(Path(root, folder.name))])
        if module.name.isidentifier() and not module.name.startswith("_")
    }


@functools.cache
def _plug_ins() -> dict[str, EntryPoint]:
    """The entry point of each plug-in's type. Those that an older install of oamflow itself left are ignored."""
    return {entry.name: entry for entry in entry_points(group=GROUP) if not entry.value.startswith(f"{PACKAGE}.")}


def block_types() -> list[str]:
    """The names of all installed types, built in or from plug-ins, in alphabetical order."""
    return sorted({*_built_in_modules(), *_plug_ins()})


def built_in_types() -> list[str]:
    """The names of the types that come with oamflow, in alphabetical order."""
    return sorted(_built_in_modules())


def block_class(kind: BlockType, folders: Sequence[Path] = ()) -> type[Block]:
    """The class for an installed name, `file.py:Name`, `module:Name`, a class or a function.

    A file or a module is looked for in `folders`, by default the working directory. Raises ValueError.
    """
    if not isinstance(kind, str):
        if cls := as_block(kind):
            return cls
        raise ValueError(f"{brief(kind)} is not a subclass of oamflow.Block, a function or a generator")
    if kind.endswith(".py"):
        raise ValueError(f"say which block of the file, as in {kind}:MyBlock")
    return load_block(kind, folders or [Path.cwd()]) if ":" in kind else _installed(kind)


def part_class(kind: str | type, part: Part, folders: Sequence[Path] = ()) -> type[Block]:
    """The class for the `type` of a part: one of the part's own names, an installed name, `file.py:Name` or a class."""
    if not isinstance(kind, str):
        return part.adapt(kind)
    if kind in part.types:
        return part.types[kind]
    if kind.endswith(".py"):
        raise ValueError(f"say which class of the file, as in {kind}:MyClass")
    if ":" in kind:
        return part.adapt(load_class(kind, folders or [Path.cwd()]))
    if kind not in block_types():
        raise ValueError(unknown("type", kind, [*part.types, *installed_parts(part)]))
    return part.adapt(_installed(kind))


def installed_parts(part: Part) -> Iterator[str]:
    """The installed types that may serve as this part. It imports them all, and so is slow."""
    for name in block_types():
        with contextlib.suppress(ValueError):
            part.adapt(_installed(name))
            yield name


def _installed(name: str) -> type[Block]:
    """A built-in type comes first, so that a plug-in cannot change what an existing flowgraph means."""
    if module := _built_in_modules().get(name):
        return _load(name, module, lambda: _class_in(module, name))
    if entry := _plug_ins().get(name):
        return _load(name, entry.value, entry.load)
    if name in shipped():
        raise ValueError(f"{name} is a flowgraph; as a block's type, write {name}.yaml")
    raise ValueError(unknown("block type", name, block_types()))


def _load(name: str, place: str, load: Callable[[], object]) -> type[Block]:
    try:
        cls = as_block(load())
    except (Exception, SystemExit) as error:
        raise ValueError(f"block type {name!r} ({place}) failed to load: {explain(error)}") from error
    if not cls:
        raise ValueError(f"block type {name!r} ({place}) is not a subclass of oamflow.Block, or a function")
    return cls


def _class_in(module: str, name: str) -> object:
    """The class of a built-in type has the type's name in CamelCase: `RingArray` for `ring_array`."""
    for key, value in vars(importlib.import_module(module)).items():
        if isinstance(value, type) and key.lower() == name.replace("_", ""):
            return value
    wanted = name.title().replace("_", "")
    raise ValueError(f"its file has no class {wanted}; a file of shared code has a name that starts with _")
