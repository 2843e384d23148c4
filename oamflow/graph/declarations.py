"""Check one declaration by itself: a block's type, placement and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from oamflow.core.block import Block, Context
from oamflow.core.errors import FlowgraphError, brief, explain
from oamflow.core.parameters import RESERVED, ParameterError, parameters, validate
from oamflow.graph.flowgraph import Declaration
from oamflow.graph.registry import block_class
from oamflow.graph.values import Resolver, Setting


@dataclass(frozen=True)
class Recipe:
    """All that a process needs to make one block."""

    name: str
    type_name: str
    cls: type[Block]
    arguments: dict[str, Any]
    process: str | None
    where: str

    def build(self, seed: int, outputs: set[str]) -> Block:
        block = self.cls(**self.arguments)
        block.context = Context(self.name, seed, outputs)
        return block


def read_block(name: str, declaration: Declaration, params: Mapping[str, Setting]) -> Recipe:
    """A block's recipe, or the first mistake in its declaration."""
    settings = declaration.settings
    reserved = {key: Resolver(params).resolve(settings[key].value, True) for key in RESERVED if key in settings}

    def mistake(key: str, message: str) -> FlowgraphError:
        return FlowgraphError(f"{name}: {message}", settings[key].where if key in settings else declaration.where)

    kind = reserved.get("type")
    if not (isinstance(kind, str) or (isinstance(kind, type) and issubclass(kind, Block))):
        raise mistake("type", "a block needs a `type`; `oamflow blocks` lists them")
    if not isinstance(reserved.get("process"), str | None):
        raise mistake("process", f"`process` should be a name, not {brief(reserved['process'])}")
    if reserved.get("replicas") not in (None, 1, "1"):
        raise mistake("replicas", "this oamflow runs one copy of each block; remove `replicas`")
    if reserved.get("host") is not None:
        raise mistake("host", "this oamflow runs on one host; remove `host`")
    try:
        cls = block_class(kind) if isinstance(kind, str) else kind
        parameters(cls)
    except Exception as error:
        raise mistake("type", explain(error)) from error

    own = Declaration({key: settings[key] for key in settings if key not in RESERVED}, declaration.where)
    arguments = read_arguments(cls, own, params, f"{name}: ")
    type_name = kind if isinstance(kind, str) else cls.__name__
    return Recipe(name, type_name, cls, arguments, reserved.get("process"), declaration.where)


def read_arguments(
    cls: type, declaration: Declaration, params: Mapping[str, Setting], prefix: str = ""
) -> dict[str, Any]:
    """A declaration's values, each read as its parameter's type and known to be valid for `cls`."""
    declared = parameters(cls)
    resolvers = {key: Resolver(params) for key in declaration.settings}
    arguments = {
        key: resolvers[key].resolve(setting.value, declared[key].is_text) if key in declared else None
        for key, setting in declaration.settings.items()
    }
    try:
        validate(cls, arguments)
    except ParameterError as error:
        if error.name not in arguments:
            raise FlowgraphError(f"{prefix}{error}", declaration.where) from None
        used = resolvers[error.name].used
        origin = "".join(f" (${name} comes from {where})" for name, where in used.items() if where)
        raise FlowgraphError(f"{prefix}{error}{origin}", declaration.settings[error.name].where) from None
    return arguments
