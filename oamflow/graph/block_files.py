"""The files that a flowgraph is written in, and those that its blocks read and write."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from oamflow.core.errors import FlowgraphError
from oamflow.core.file_uses import FileUse, find_clash
from oamflow.core.hooks import traits_of
from oamflow.core.parameters import parameters, validate
from oamflow.graph.code_files import code_files, is_built_in
from oamflow.graph.declarations import Recipe


def refuse_clashes(uses: Sequence[FileUse]) -> None:
    """Raise `FlowgraphError` if an output is also an input or another output."""
    if clash := find_clash(uses):
        use, reason = clash
        raise FlowgraphError(f"{use.user}: {reason}", use.where)


def all_files(recipe: Recipe) -> list[FileUse]:
    """The files that a block uses: those that its parameters name, its code, and the flowgraphs that declare it."""
    uses = [use for each in recipe.with_parts() for use in (*named_files(each), _code_of(each))]
    return [*uses, *(FileUse("the flowgraph", file) for file in recipe.files)]


def _code_of(recipe: Recipe) -> FileUse:
    return FileUse(f"the code of {recipe.name}", Path(), expand=lambda _: code_files(recipe.kind, recipe.folders))


def named_files(recipe: Recipe) -> Iterator[FileUse]:
    """The files that a block's parameters name. A user's block is taken to read any text that is a file's name."""
    cls, foreign = recipe.cls, not is_built_in(recipe.cls.__module__)
    if not (foreign or any(Path in each.parts for each in parameters(cls).values())):
        return
    for name, value in validate(cls, recipe.arguments).items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, Path) or (foreign and isinstance(item, str) and os.path.isfile(item)):  # noqa: PTH113
                written, expand = name in traits_of(cls).writes, partial(recipe.files_for, name)
                yield FileUse(recipe.name, Path(item), written, expand, recipe.host, recipe.where)
