"""The block reference, written from the blocks' own declarations."""

import inspect
import types
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from oamflow.core.block import Block, Port
from oamflow.core.parameters import Parameter, parameters
from oamflow.core.parts import Part
from oamflow.core.units import Dimension

_WORDS = {
    int: "integer",
    float: "number",
    str: "text",
    bool: "true or false",
    Path: "path",
    dict: "mapping",
    Any: "any",
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


@dataclass(frozen=True)
class BlockReference:
    """The documentation of one block type. Each of `parameters` is a name, a type, a default and a meaning."""

    name: str
    text: str
    ports: list[str]
    parameters: list[tuple[str, str, str, str]]


def describe(name: str, cls: type[Block]) -> BlockReference:
    """The documentation of a block class, under the type name `name`."""
    return BlockReference(
        name,
        inspect.cleandoc(cls.__doc__ or ""),
        [*(_port("input", port) for port in cls.inputs), *(_port("output", port) for port in cls.outputs)],
        [
            (key, type_text(each), default_text(each), _meaning(cls, key, each))
            for key, each in sorted(parameters(cls).items(), key=lambda item: not item[1].field.is_required())
        ],
    )


def to_markdown(pages: Sequence[BlockReference]) -> str:
    """The reference for these block types as one Markdown page."""
    lines = [
        "# Blocks",
        "",
        "Written by `oamflow blocks --markdown`. `oamflow blocks TYPE` shows one in the terminal.",
        "A parameter marked Live can [change while it runs](../tasks/live.md#changing-parameters).",
        "",
    ]
    lines += [" · ".join(f"[{page.name}](#{page.name})" for page in pages)]
    for page in pages:
        lines += ["", f"## {page.name}", "", page.text, "", *(f"- {port}" for port in page.ports)]
        if page.parameters:
            lines += ["", "| Parameter | Type | Default | Meaning |", "|---|---|---|---|"]
        for name, *cells in page.parameters:
            lines.append(f"| `{name}` | " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)


def _meaning(cls: type[Block], name: str, parameter: Parameter) -> str:
    return (parameter.field.description or "") + " Live." * (name in cls.live)


def _port(side: str, port: Port) -> str:
    line = f"{'optional ' * port.optional}{side} `{port.name}`: {port.kind.replace('|', ' or ') or 'any stream'}"
    return f"{line} ({port.description})" if port.description else line


def type_text(parameter: Parameter) -> str:
    """A parameter's type and bounds as they are shown to users, such as "length, > 0"."""
    return ", ".join([_type(parameter.hint), *_bounds(parameter)])


def _type(hint: Any) -> str:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated and any(isinstance(arg, Part) for arg in args):
        return "mapping"
    if origin is Annotated:
        return next((arg.name for arg in args if isinstance(arg, Dimension)), None) or _type(args[0])
    if origin is Literal:
        return " or ".join(f"`{arg}`" for arg in args)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_type(arg) for arg in args if arg is not type(None))
    if origin in (list, tuple):
        return f"[{', '.join('...' if arg is ... else _type(arg) for arg in args)}{', ...' * (origin is list)}]"
    return _WORDS.get(origin or hint, getattr(hint, "__name__", str(hint)))


def _bounds(parameter: Parameter) -> list[str]:
    return [
        f"{sign} {value_text(getattr(rule, key), parameter)}"
        for rule in parameter.field.metadata
        for key, sign in _BOUNDS.items()
        if getattr(rule, key, None) is not None
    ]


def default_text(parameter: Parameter) -> str:
    """A parameter's default as it is shown to users, or "required"."""
    if parameter.field.is_required():
        return "required"
    return value_text(parameter.field.get_default(call_default_factory=True), parameter)


def value_text(value: Any, parameter: Parameter) -> str:
    """A parameter's value as it is shown to users, with its unit."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(value_text(item, parameter) for item in value)}]"
    if value is None or isinstance(value, bool):
        return "unset" if value is None else str(value).lower()
    if isinstance(value, int | float):
        return parameter.dimension.format(value) if parameter.dimension else f"{value:g}"
    return str(value)
