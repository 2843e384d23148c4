"""Check one declaration by itself: a block's type, placement and parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from oamflow.core.block import Block
from oamflow.core.context import Context
from oamflow.core.errors import FlowgraphError, brief, explain
from oamflow.core.hooks import has_hook, traits_of
from oamflow.core.parameters import RESERVED, ParameterError, parameters, proportion_warnings, validate
from oamflow.core.parts import Part, parts_of
from oamflow.graph.flowgraph import Declaration
from oamflow.graph.registry import BlockType, block_class, part_class
from oamflow.graph.values import Resolver, Setting, comma_advice, items_of

MAX_REPLICAS = 64


@dataclass(frozen=True)
class Recipe:
    """A checked declaration: all that a process needs to make one block.

    `kind` is the `type` as it was given, `where` the declaration's place for messages, and `folders` where to look for
    a file that the type names. `nominal` holds the nominal values of light that is wired into a source.
    """

    name: str
    kind: BlockType
    cls: type[Block]
    arguments: dict[str, Any]
    process: str | None
    where: str
    folders: Sequence[Path] = ()
    nominal: dict[str, Any] = field(default_factory=dict)
    replicas: int = 1
    host: str | None = None
    read_in_part: bool = False  # See `Context.read_in_part`.
    files: tuple[Path, ...] = ()  # The flowgraph files that the declaration comes from.
    warnings: tuple[str, ...] = ()  # Those that the block gave when it was checked.

    @property
    def type_name(self) -> str:
        """The type as it was written, or the name of its class or function."""
        return self.kind if isinstance(self.kind, str) else self.cls.__name__

    @property
    def has_files_elsewhere(self) -> bool:
        """Whether the block names a file on its `host`, and so can only be configured there."""
        return bool(self.host) and any(
            Path in parameters(each.cls)[key].parts and value
            for each in self.with_parts()
            for key, value in each.arguments.items()
        )

    @property
    def drives_hardware(self) -> bool:
        """Whether the block has hardware to make safe when a run is cut short."""
        return has_hook(self.cls, "make_safe")

    def parts(self) -> "dict[str, Recipe]":
        """The recipe of each parameter that is a `Part`, by its name."""
        found = {}
        for key, part in parts_of(self.cls).items():
            arguments = dict(self.arguments[key])
            cls = part_class(kind := arguments.pop("type"), part, self.folders)
            found[key] = replace(self, name=f"{self.name}.{key}", kind=kind, cls=cls, arguments=arguments)
        return found

    def with_parts(self) -> "list[Recipe]":
        """This recipe, and then those of its parts."""
        return [self, *self.parts().values()]

    def __getstate__(self) -> dict[str, Any]:
        """A spawned worker finds the class anew, since one from a file or a function has no importable name."""
        return {**vars(self), "cls": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, cls=block_class(state["kind"], state["folders"]))

    def reads_part(self) -> bool:
        """Whether the block, with these arguments, reads only the part of each frame that holds the signal."""
        return has_hook(self.cls, "reads_part") and bool(self._unconfigured().reads_part())

    def files_for(self, parameter: str, path: Path) -> list[Path]:
        """All the files that the block reads or writes for a path that one of its parameters gives."""
        return list(self._unconfigured().files(parameter, path)) if has_hook(self.cls, "files") else [path]

    def _unconfigured(self) -> Any:
        return self.build(0, set())

    def bare(self) -> "Recipe":
        """A recipe with only this block's name and placement, which a process can load without importing its type."""
        return Recipe(self.name, Block, Block, {}, self.process, self.where, replicas=self.replicas, host=self.host)

    def build(self, seed: int, outputs: set[str]) -> Block:
        """Make the block, with a context for a run with this `seed` and these connected `outputs`."""
        block = self.cls(**self.arguments)
        block.context = Context(self.name, seed, outputs)
        block.context._nominal, block.context.read_in_part = self.nominal, self.read_in_part
        for warning in proportion_warnings(self.cls, self.arguments):
            block.context.warn(warning)
        for key, recipe in self.parts().items():
            setattr(block, key, part := recipe.build(seed, outputs))
            block.context._warnings += [f"`{key}`: {warning}" for warning in part.context._warnings]
            part.context = block.context
        return block


def cause_to_show(error: Exception) -> BaseException | None:
    """The exception to chain a `FlowgraphError` to: a bug in a block, or None for a refusal that says all there is."""
    if isinstance(error, OSError) and error.strerror:
        return None
    return error.__cause__ if explain(error) == str(error) else error


def read_block(name: str, declaration: Declaration) -> Recipe:
    """Check a block's declaration and return its recipe. Raises `FlowgraphError` at the first mistake."""
    settings = declaration.settings
    reserved = {key: Resolver().resolve(settings[key].value, True) for key in RESERVED if key in settings}

    def mistake(key: str, message: str) -> FlowgraphError:
        return FlowgraphError(f"{name}: {message}", settings[key].where if key in settings else declaration.where)

    kind = reserved.get("type")
    if not (isinstance(kind, str) or callable(kind)):
        raise mistake("type", "a block needs a `type`; `oamflow blocks` lists them")
    for key in ("process", "host"):
        if not isinstance(reserved.get(key), str | None):
            raise mistake(key, f"`{key}` should be a name, not {brief(reserved[key])}")
    replicas = "1" if reserved.get("replicas") is None else str(reserved["replicas"]).strip()
    if replicas not in map(str, range(1, MAX_REPLICAS + 1)):
        raise mistake(
            "replicas", f"`replicas` should be a whole number from 1 to {MAX_REPLICAS}, not {brief(replicas)}"
        )
    try:
        cls = block_class(kind, declaration.folders())
        parameters(cls)
    except Exception as error:
        raise mistake("type", explain(error)) from cause_to_show(error)

    own = Declaration({key: settings[key] for key in settings if key not in RESERVED}, declaration.where)
    for key, part in parts_of(cls).items():
        changes = {each: own.settings.pop(each) for each in list(own.settings) if each.startswith(f"{key}.")}
        if key in own.settings:
            given = _read_part(own.settings[key], changes, part, declaration.folders(), f"{name}: `{key}`: ")
            own.settings[key] = Setting(given, own.settings[key].where)
    arguments = read_arguments(cls, own, f"{name}: ")
    process, host, folders = reserved.get("process"), reserved.get("host") or None, declaration.folders()
    placed = Recipe(name, kind, cls, arguments, process, declaration.where, folders, replicas=int(replicas), host=host)
    return replace(placed, files=declaration.files)


def _read_part(setting: Setting, changes: dict[str, Setting], part: Part, folders: list[Path], prefix: str) -> Any:
    """A part's mapping with its `$names` resolved, known to be valid for its `type`. Errors start with `prefix`.

    `changes` are the settings such as "camera.exposure", which replace those of the mapping. A value of the wrong form
    is returned as it is, for the block's own check to refuse. An input path that the working folder lacks is looked
    for in `folders`.
    """
    if (settings := items_of(setting)) is None:
        return setting.value
    settings |= {key.partition(".")[2]: each for key, each in changes.items()}
    given = settings.pop("type", Setting(None))
    if not isinstance(kind := Resolver().resolve(given.value, True), str | type):
        return setting.value
    try:
        parameters(cls := part_class(kind, part, folders))
    except Exception as error:
        raise FlowgraphError(f"{prefix}{explain(error)}", given.where) from cause_to_show(error)
    arguments = read_arguments(cls, Declaration(settings, setting.where), prefix)
    for key, value in validate(cls, arguments).items():
        if isinstance(value, Path) and key not in traits_of(cls).writes and not value.exists():
            arguments[key] = str(next((folder / value for folder in folders if (folder / value).exists()), value))
    return {"type": kind, **arguments}


def read_arguments(cls: type, declaration: Declaration, prefix: str = "") -> dict[str, Any]:
    """A declaration's values with their `$names` resolved, known to be valid for `cls`. Errors start with `prefix`."""
    declared = parameters(cls)
    resolvers = {key: Resolver() for key in declaration.settings}
    arguments = {
        key: resolvers[key].resolve(setting.value, declared[key].is_text) if key in declared else None
        for key, setting in declaration.settings.items()
    }
    try:
        validate(cls, arguments)
    except ParameterError as error:
        if error.name not in arguments:
            raise FlowgraphError(f"{prefix}{error}", declaration.where) from None
        if advice := comma_advice(setting := declaration.settings[error.name]):
            raise FlowgraphError(f"{prefix}unknown parameter {brief(error.name)}; {advice}", setting.where) from None
        used = resolvers[error.name].used
        origin = "".join(f" (${name} comes from {where})" for name, where in used.items() if where)
        raise FlowgraphError(f"{prefix}{error}{origin}", declaration.settings[error.name].where) from None
    return arguments
