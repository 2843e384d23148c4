"""Print the Python reference as Markdown, from the public names' signatures and docstrings. `make docs` saves it."""

import ast
import inspect
import sys
import textwrap
import typing
from collections.abc import Iterator
from typing import Any

import oamflow
from oamflow import testing
from oamflow.core.context import Context
from oamflow.core.units import Dimension

SECTIONS = {
    "Arrays and recordings": "read Recording demux Spectra spectrum OamSpectra simulate",
    "Flowgraphs": "load Flowgraph check run Report start Running stream Stream sweep SweepResult",
    "Errors": "FlowgraphError RunError Interrupted",
    "Writing a block": "Block Source Sink Device Panel Port Part hook Context OutputFile Windows",
    "Frames": "Spec Batch freeze",
    "Testing a block": "run_block Outcome",
    "Parameters": "format_quantity",
}
# A block is handed its context, so that class is described although it cannot be imported from `oamflow`.
OBJECTS: dict[str, Any] = {
    **{name: getattr(oamflow, name) for name in oamflow.__all__},
    **{name: getattr(testing, name) for name in testing.__all__},
    "Context": Context,
}
CONSTRUCTED_BY_USERS = {"Flowgraph", "Windows", "Port", "Part", "Spec", "Batch"}
FOR_THE_RUNTIME = {"Panel.process", *(f"OutputFile.{name}" for name in ("commit", "close", "delivered", "cut_short"))}
# These have no docstring of oamflow's.
ALIASES = {
    "Proportion": "A share, such as `0.02` or `2%`. A bare number of 1 or more brings a warning",
    "Field": "pydantic's `Field`, for a parameter's default, bounds and `description`",
    "Array": "A NumPy array of any type",
}
HEADER = """\
# Python reference

Written by `make docs` from the docstrings. Import every name from `oamflow`, except `run_block` and `Outcome`, which
are in `oamflow.testing`, and `Context`, which a block has as `self.context`. Other modules are private.
[The library](library.md), [Flowgraphs in Python](python.md) and [Your own blocks](../tasks/own-blocks.md)
show them in use.

<!-- fmt:off -->
"""
WIDTH = 88


def reference() -> str:
    """The whole page."""
    listed = {name for names in SECTIONS.values() for name in names.split()}
    if missing := OBJECTS.keys() - listed - ALIASES.keys() - _dimensions().keys():
        raise SystemExit(f"give {', '.join(sorted(missing))} a place in the SECTIONS of {__file__}")
    parts = [HEADER.strip(), "\n".join(_contents())]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names.split():
            parts.append(f"### {_heading(name)}")
            parts += _class(name) if inspect.isclass(OBJECTS[name]) else _function(OBJECTS[name])
    return "\n\n".join([*parts, "### Types", "\n".join(_types())]) + "\n"


def _contents() -> Iterator[str]:
    yield "| For | Names |\n|---|---|"
    for title, names in SECTIONS.items():
        links = [f"[{name}](#{_heading(name).lower().replace(' ', '-')})" for name in names.split()]
        yield f"| {title} | {', '.join(links + ['[the types](#types)'] * (title == 'Parameters'))} |"


def _heading(name: str) -> str:
    """Anchors ignore case, so this keeps `Stream` apart from `stream`."""
    return f"class {name}" if inspect.isclass(OBJECTS[name]) else name


def _dimensions() -> dict[str, Dimension]:
    marks = ((name, mark) for name, each in OBJECTS.items() for mark in typing.get_args(each))
    return {name: mark for name, mark in marks if isinstance(mark, Dimension)}


def _types() -> Iterator[str]:
    yield "| Name | Is |\n|---|---|"
    for name, dimension in _dimensions().items():
        base = next(unit for unit, size in dimension.units.items() if size == 1)
        units = f", written in {', '.join(dimension.units)}" * (len(dimension.units) > 1)
        yield f"| `{name}` | A parameter such as `{dimension.example}`{units}. The block gets a float, in {base} |"
    yield from (f"| `{name}` | {text} |" for name, text in ALIASES.items())


def _function(function: Any, owner: str = "") -> list[str]:
    signature = _signature(f"{owner}.{function.__name__}".lstrip("."), function)
    return [_code(signature), *_prose(function)]


def _class(name: str) -> Iterator[str]:
    cls = OBJECTS[name]
    # What a class inherits from a private one is described as its own.
    owners = [cls, *(base for base in cls.__bases__ if _is_ours(base) and base not in OBJECTS.values())]
    bases = ", ".join(base.__name__ for base in cls.__bases__ if base not in [*owners, object])
    if name in CONSTRUCTED_BY_USERS:
        yield _code(_constructor(cls))
    elif bases:
        yield f"A subclass of `{bases}`."
    yield from _prose(cls)
    attributes = [] if name in CONSTRUCTED_BY_USERS else [row for owner in owners for row in _attributes(owner)]
    members = {key: value for owner in reversed(owners) for key, value in vars(owner).items()}
    members = {key: value for key, value in members.items() if key[0] != "_" and f"{name}.{key}" not in FOR_THE_RUNTIME}
    for key, value in members.items():
        if isinstance(value, property):
            attributes.append((key, _annotation(_node(value.fget).returns), " ".join(_prose(value))))
    if attributes:
        rows = [(f"`{key}`", f"`{hint}`", " ".join(text.split())) for key, hint, text in attributes]
        lines = ("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)
        yield "\n".join(["| Attribute | Type | Holds |", "|---|---|---|", *lines])
    for key in members:
        if inspect.isfunction(method := getattr(cls, key)):
            yield f"#### {name}.{key}"
            yield from _function(method, name)


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("oamflow.")


def _constructor(cls: type) -> str:
    if "__init__" in {getattr(each, "name", "") for each in _node(cls).body}:
        return _signature(cls.__name__, vars(cls)["__init__"]).removesuffix(" -> None")
    fields = [each for each in _node(cls).body if isinstance(each, ast.AnnAssign)]
    return _call(cls.__name__, [_argument(ast.unparse(each.target), each.annotation, each.value) for each in fields])


def _attributes(cls: type) -> Iterator[tuple[str, str, str]]:
    """Each annotated attribute's name and type, with the `#:` comment above it or else its field's description."""
    lines = inspect.getsource(cls).splitlines()
    for node in ast.walk(_node(cls)):
        if isinstance(node, ast.AnnAssign) and (name := ast.unparse(node.target).removeprefix("self."))[0] != "_":
            comment: list[str] = []
            while (line := lines[node.lineno - 2 - len(comment)].strip()).startswith("#:"):
                comment.insert(0, line.removeprefix("#:"))
            if text := " ".join(comment) or getattr(vars(cls).get(name), "description", None):
                yield name, _annotation(node.annotation), text


def _node(thing: Any) -> Any:
    """The syntax tree of a definition. Annotations are taken from it, since their values depend on NumPy's version."""
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _signature(name: str, function: Any) -> str:
    node = _node(function)
    args: ast.arguments = node.args
    positional = [*args.posonlyargs, *args.args]
    defaults = [None] * (len(positional) - len(args.defaults)) + args.defaults
    words = [_argument(each.arg, each.annotation, default) for each, default in zip(positional, defaults, strict=True)]
    if args.posonlyargs:
        words.insert(len(args.posonlyargs), "/")
    if args.vararg or args.kwonlyargs:
        words.append(_argument(f"*{args.vararg.arg}", args.vararg.annotation) if args.vararg else "*")
    for each, default in zip(args.kwonlyargs, args.kw_defaults, strict=True):
        words.append(_argument(each.arg, each.annotation, default))
    if args.kwarg:
        words.append(_argument(f"**{args.kwarg.arg}", args.kwarg.annotation))
    words = [word for word in words if word != "self"]
    return _call(name, words[1:] if words[:1] == ["/"] else words, f" -> {_annotation(node.returns)}")


def _argument(name: str, annotation: ast.expr | None, default: ast.expr | None = None) -> str:
    text = f"{name}: {_annotation(annotation)}" if annotation else name
    return f"{text} = {_default(default)}" if default else text


def _default(node: ast.expr) -> str:
    """A default as it is written, with a constant's value for its name and a factory's product for a `field`."""
    if isinstance(node, ast.Name):
        modules = (module for name, module in sorted(sys.modules.items()) if name.startswith("oamflow."))
        return repr(next(vars(module)[node.id] for module in modules if node.id in vars(module)))
    return {"field(default_factory=dict)": "{}"}.get(text := ast.unparse(node), text).replace("'", '"')


def _annotation(node: ast.expr) -> str:
    quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return (ast.literal_eval(node) if quoted else ast.unparse(node)).replace("'", '"')


def _call(name: str, arguments: list[str], returns: str = "") -> str:
    line = f"{name}({', '.join(arguments)}){returns}"
    return (
        line if len(line) <= WIDTH else "\n".join([f"{name}(", *(f"    {each}," for each in arguments), f"){returns}"])
    )


def _prose(thing: Any) -> Iterator[str]:
    """The paragraphs of a docstring, with its doctests as code."""
    if not thing.__doc__:
        raise SystemExit(f"{thing} is public, and needs a docstring")
    for paragraph in inspect.cleandoc(thing.__doc__).split("\n\n"):
        yield _code(paragraph, "pycon") if paragraph.startswith(">>>") else paragraph


def _code(text: str, language: str = "py") -> str:
    return f"```{language}\n{text}\n```"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference().encode())
