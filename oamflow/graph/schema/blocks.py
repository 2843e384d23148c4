"""The schema of one entry under `blocks`, whose `type` decides which parameters it has."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

from pydantic import Field

from oamflow.core.block import Block
from oamflow.core.errors import explain
from oamflow.core.parameters import RESERVED, Parameter, parameters
from oamflow.core.parts import Part, parts_of
from oamflow.graph.declarations import MAX_REPLICAS
from oamflow.graph.loader import load
from oamflow.graph.nesting import SUFFIXES
from oamflow.graph.reference import describe
from oamflow.graph.registry import block_class, block_types, installed_parts, part_class
from oamflow.graph.schema import patterns
from oamflow.graph.schema.values import Schema, help_text, key_schema, parameter_schema, text_matching
from oamflow.graph.shipped import shipped

Warn: TypeAlias = Callable[[str], None]

_OWN_CODE = r"[\s\S]+:[^\s:.]+"
_NESTED = patterns.ANYTHING + r"\." + patterns.any_case(*(suffix[1:] for suffix in SUFFIXES))
_PLACEMENT: dict[str, tuple[Any, Any]] = {
    "process": (str | None, Field(None, description="Blocks with the same name here share one process.")),
    "replicas": (int | None, Field(1, ge=1, le=MAX_REPLICAS, description="How many processes take frames in turn.")),
    "host": (str | None, Field(None, description="The machine of a Ray cluster that runs it.")),
}


def block_schema(warn: Warn) -> Schema:
    """The schema of a block of any type. A type that cannot be loaded is passed to `warn`, and takes any parameters."""
    types = _type_schemas(block_types(), block_class, partial(_with_parts, warn=warn), warn)
    for name, file in shipped().items():
        if (graph := load(file))._inputs or graph._outputs:
            # Its params are offered but not checked, since a user's file of the same name comes first.
            params = {key: key_schema(f"A param of `{name}`.", {}) for key in graph._params if key != "seed"}
            types[file.name] = f"The shipped flowgraph `{name}`, as a block.", {"properties": params}
    schema = _by_type(
        types,
        [_OWN_CODE, _NESTED],
        "An installed block type, `my_file.py:MyBlock`, or a flowgraph such as `receiver.yaml`.",
        "Unknown block type. If it is a new plug-in's, refresh this schema with `oamflow schema`.",
    )
    schema["properties"] |= {key: parameter_schema(Parameter(*each)) for key, each in _PLACEMENT.items()}
    no_seed = {"properties": {"seed": False}, "errorMessage": "A run has one seed, which the outermost params give."}
    schema["allOf"].append({"if": _has_type({"type": "string", "pattern": f"^{_NESTED}$"}), "then": no_seed})
    return schema


def mapping_of(cls: type, also: Iterable[str] = ()) -> Schema:
    """The keywords for a mapping that holds the parameters of a class, and `also` keys that are checked elsewhere."""
    declared, live = parameters(cls), getattr(cls, "live", ())
    return {
        "properties": {key: parameter_schema(each, live=key in live) for key, each in declared.items()}
        | {key: {"doNotSuggest": True} for key in also},
        "required": [key for key, each in declared.items() if each.field.is_required()],
        "additionalProperties": False,
    }


def _type_schemas(
    names: Iterable[str], find: Callable[[str], type[Block]], keywords: Callable[[type[Block]], Schema], warn: Warn
) -> dict[str, tuple[str, Schema]]:
    """The help of each type, and the keywords for its parameters, by its name."""
    types = {}
    for name in names:
        try:
            page = describe(name, cls := find(name))
            ports = "\n".join(f"- {port}" for port in page.ports)
            types[name] = f"{page.text}\n\n{ports}".strip(), keywords(cls)
        except Exception as error:
            warn(f"the parameters of {name} will not be checked: {explain(error)}")
            types[name] = "It could not be loaded when this schema was written.", {}
    return types


def _by_type(types: Mapping[str, tuple[str, Schema]], others: list[str], meaning: str, message: str) -> Schema:
    """The schema of a mapping whose `type` is one of `types`, or matches one of the `others` and takes any keys.

    With an `if` for each type, an editor reports the mistakes of the chosen type alone, which with `oneOf` it does not.
    """
    known = text_matching(patterns.USES_PARAM, *others, *map(patterns.literal, types), message=message)
    # These refuse nothing. They give each name its completion and its help, and any other text the general help.
    offered = [*({"const": name, **help_text(text)} for name, (text, _) in types.items()), help_text(meaning)]
    return {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {**help_text(meaning), **known, "anyOf": offered}},
        "allOf": [
            # While it completes, yaml-language-server lets `basler` match `basler_source`, unless the length is given.
            {"if": _has_type({"const": name, "minLength": len(name)}), "then": keywords}
            for name, (_, keywords) in types.items()
            if keywords
        ],
    }


def _has_type(kind: Schema) -> Schema:
    return {"type": "object", "required": ["type"], "properties": {"type": kind}}


def _with_parts(cls: type[Block], warn: Warn) -> Schema:
    """The keywords for a block's parameters. A part goes unchecked if a key such as `camera.type` changes it."""
    schema = mapping_of(cls, RESERVED)
    for key, part in parts_of(cls).items():
        by_param = text_matching(patterns.USES_PARAM, message="Expected a mapping with a type.")
        schema["properties"][key]["anyOf"] = [by_param, {"type": "object"}]
        schema.setdefault("patternProperties", {})[rf"^{key}\."] = {}
        unchanged = {"propertyNames": {"pattern": rf"^(?!{key}\.)"}}
        mapping = {"if": {"type": "object"}, "then": _part_schema(key, part, warn), "doNotSuggest": True}
        schema.setdefault("allOf", []).append({"if": unchanged, "then": {"properties": {key: mapping}}})
    return schema


def _part_schema(key: str, part: Part, warn: Warn) -> Schema:
    names = dict.fromkeys([*part.types, *installed_parts(part)])
    return _by_type(
        _type_schemas(names, partial(part_class, part=part), partial(mapping_of, also=["type"]), warn),
        [_OWN_CODE],
        f"The kind of {key}: one of those offered, or `my_file.py:MyClass`.",
        f"Unknown type of {key}. Choose from {', '.join(names)}, or write my_file.py:MyClass.",
    )
