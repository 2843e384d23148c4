"""The schema of one parameter's value, from its annotation and its field.

Pydantic's own schema describes a value once it is converted. This one describes what may be typed: `500 um`, `2%`,
`"12"` or `$name`. Where it cannot tell, as for a type with a validator of its own, it accepts the value.

`errorMessage` and `markdownDescription` are yaml-language-server's additions to JSON Schema. Other programs skip them.
"""

import collections.abc
import enum
import math
import types
import typing
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator
from pydantic.fields import FieldInfo

from oamflow.core.parameters import Parameter
from oamflow.core.units import Dimension
from oamflow.graph.document import Scalar
from oamflow.graph.reference import default_text, type_text
from oamflow.graph.schema import patterns

Schema: TypeAlias = dict[str, Any]

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_NUMBERS = {"integer", "number"}
_LISTS = (list, set, frozenset, collections.abc.Sequence)
_TRUTH = patterns.any_case("true", "false", "yes", "no", "on", "off", "t", "f", "y", "n", "0", "1")


@dataclass(frozen=True)
class _Form:
    """One way to write a value: as a JSON `type` with its `keywords`, as one of `texts`, or as one of `choices`."""

    type: str = ""
    keywords: Schema = field(default_factory=dict)
    texts: Sequence[str] = ()
    choices: Sequence[Any] = ()


_ANY = _Form()


def help_text(markdown: str) -> Schema:
    """The keywords that an editor shows beside a completion and under the pointer."""
    return {"description": markdown.replace("`", ""), "markdownDescription": markdown} if markdown else {}


def text_matching(*alternatives: str, message: str) -> Schema:
    """The schema of text that matches one of some patterns. An editor shows `message` for anything else."""
    return {"type": "string", "pattern": patterns.whole_text(*alternatives), "errorMessage": message}


def parameter_schema(parameter: Parameter, *, live: bool = False) -> Schema:
    """The schema of a parameter's value, with its help and its default."""
    kind = type_text(parameter)
    if dimension := parameter.dimension:
        kind += f" (in {', '.join(dimension.units)})"
    default = "Required." if parameter.field.is_required() else f"Default: {default_text(parameter) or 'empty'}."
    facts = f"Takes: {kind}. {default}{' It can change while the flowgraph runs.' * live}"
    reader = _HintReader(f"Expected {kind.replace('`', '')}.", parameter.is_text, bool in parameter.parts)
    schema = reader.schema(parameter.hint, parameter.field.metadata) | _default(parameter)
    if "type" in schema and isinstance(schema.get("default"), int | float):
        schema["type"].reverse()  # An editor writes the default as the first type, and so would put it in quotes.
    return key_schema(f"{parameter.field.description or ''}\n\n{facts}".strip(), schema)


def key_schema(meaning: str, value: Schema) -> Schema:
    """The schema of a key's value, with its help. An editor completes the colon only if it has a `type` or `anyOf`."""
    return help_text(meaning) | value | ({} if value.keys() & {"type", "anyOf"} else {"anyOf": [{}]})


def _default(parameter: Parameter) -> Schema:
    """The default as a user would type it, for an editor to insert. It would spread a list over lines, so has none."""
    value = None if parameter.field.is_required() else parameter.field.get_default(call_default_factory=True)
    value = value.value if isinstance(value, enum.Enum) else value
    if isinstance(value, str | Path):
        return {"default": str(value).replace("$", "$$")}
    if not (isinstance(value, int | float) and math.isfinite(value)):
        return {}
    if not (value and (dimension := parameter.dimension)):
        return {"default": value}
    if math.isclose(dimension.parse(short := dimension.format(value)), value, rel_tol=1e-15):
        return {"default": short}
    base_unit = next((unit for unit, size in dimension.units.items() if size == 1), "")
    return {"default": f"{value} {base_unit}".strip()}


@dataclass(frozen=True)
class _HintReader:
    """Turns the annotation of one parameter into a schema. An editor shows `message` for a value that does not fit.

    With `as_text` the loader keeps a value's spelling, and with `booleans` it lets true and false pass as numbers.
    """

    message: str
    as_text: bool
    booleans: bool

    def schema(self, hint: Any, rules: Iterable[Any] = ()) -> Schema:
        """The schema of an annotation under some pydantic `rules`, such as bounds.

        Scalars share one schema where they can, since of several an editor reports only the first's error. Lists and
        mappings stand apart, or it would complete their key with a new line, even inside braces.
        """
        forms = list(self._forms(hint, list(rules)))
        if any(form is _ANY for form in forms):
            return {}
        texts = [text for form in forms for text in form.texts]
        main = text_matching(patterns.USES_PARAM, *texts, message=self.message) | {"type": ["string"]}
        if patterns.ANYTHING in texts:
            del main["pattern"]
        others: list[Schema] = []
        for form in forms:
            is_second_number = form.type in _NUMBERS and not _NUMBERS.isdisjoint(main["type"])
            if is_second_number or form.type in ("array", "object"):
                others.append({"type": form.type, **form.keywords})
            elif form.type and form.type not in main["type"]:
                main |= {"type": [*main["type"], form.type], **form.keywords}
        if choices := [choice for form in forms for choice in form.choices]:
            others.append({"enum": list(dict.fromkeys(choices))})
        schema = {"anyOf": [main, *others]} if others else main
        if self.as_text and patterns.ANYTHING in texts:  # Named as types, true and false would be offered as text.
            return {"if": {"type": ["number", "boolean"]}, "else": schema}
        return schema

    def _forms(self, hint: Any, rules: list[Any]) -> Iterator[_Form]:
        origin, args = typing.get_origin(hint) or hint, typing.get_args(hint)
        if any(map(_reads_values_itself, rules)):
            yield _ANY
        elif origin is Annotated:
            inner = [rule for arg in args[1:] for rule in (arg.metadata if isinstance(arg, FieldInfo) else [arg])]
            yield from self._forms(args[0], [*inner, *rules])
        elif origin in (typing.Union, types.UnionType):
            for arg in args:
                yield from self._forms(arg, rules)
        elif origin is Literal:
            yield self._choices(args)
        elif isinstance(origin, enum.EnumType) and not issubclass(origin, enum.Flag | int | float):
            yield self._choices(list(hint))
        elif origin is type(None):
            yield _Form("null", texts=[patterns.any_case("null")])
        elif origin is bool:
            yield _Form("boolean", texts=[_TRUTH, r"(?:0|100)\s*%"])
            yield _Form("integer", {"minimum": 0, "maximum": 1})
        elif origin in (int, float):
            yield _number(origin, rules)
            yield from [_Form("boolean")] * self.booleans
        elif origin in (str, Path):
            yield _Form(texts=[patterns.ANYTHING])
        elif origin is tuple or origin in _LISTS:
            yield _Form("array", self._items(origin, args, rules))
        elif origin in (dict, collections.abc.Mapping):
            values = replace(self, booleans=True).schema(args[1] if args else Any)
            yield _Form("object", {"additionalProperties": values})
        else:
            yield _ANY

    def _choices(self, options: Sequence[Any]) -> _Form:
        choices = [each.value if isinstance(each, enum.Enum) else each for each in options]
        if not all(isinstance(each, str | int | float | None) for each in choices):
            return _ANY
        if self.as_text:  # An editor reads the 8 of Literal["8"] as a number.
            choices += [Scalar(each, False, "").value for each in choices if each]
        return _Form(choices=choices, texts=[rf"{100 * each}\s*%" for each in choices if type(each) is int])

    def _items(self, origin: type, args: Sequence[Any], rules: list[Any]) -> Schema:
        if origin is tuple and args and args[-1] is not ...:
            return {"items": [self.schema(arg) for arg in args], "minItems": len(args), "maxItems": len(args)}
        lengths = _limits(rules, ["min_length", "max_length"] * (origin not in (set, frozenset)))
        return {"items": self.schema(args[0] if args else Any)} | {f"{key[:3]}Items": n for key, n in lengths.items()}


def _reads_values_itself(rule: Any) -> bool:
    """Whether a rule sees a value before its type does, and so may take anything."""
    return hasattr(rule, "__get_pydantic_core_schema__") and not isinstance(rule, Dimension | AfterValidator)


def _limits(rules: Sequence[Any], keys: Iterable[str]) -> dict[str, Any]:
    found = {key: value for rule in rules for key in keys if (value := getattr(rule, key, None)) is not None}
    return {key: value if type(value) is int else float(value) for key, value in found.items() if math.isfinite(value)}


def _number(kind: type, rules: Sequence[Any]) -> _Form:
    bounds = _limits(rules, _BOUNDS)
    keywords = {_BOUNDS[key]: bound for key, bound in bounds.items()}
    if dimension := next((rule for rule in rules if isinstance(rule, Dimension)), None):
        sizes, bare = {"": 1, **dimension.units}, patterns.NUMBER
        if (limit := dimension.bare_below) < math.inf:
            bare = patterns.within({"gt": -limit, "lt": limit}, {"": 1}) + bare
            keywords["if"] = {"type": "number", "not": {"exclusiveMinimum": -limit, "exclusiveMaximum": limit}}
            keywords["then"] = {"type": "string", "errorMessage": f"It needs a unit, as in {dimension.example}."}
        spellings = [bare, rf"{patterns.NUMBER}\s*{patterns.units(dimension.units)}"]
    elif kind is int:
        sizes, spellings = {"": 1, "%": 0.01}, [patterns.WHOLE_NUMBER, patterns.WHOLE_PERCENTAGE]
    else:
        sizes, spellings = {"": 1, "%": 0.01}, [rf"{patterns.NUMBER}(?:\s*%)?", patterns.GROUPED_NUMBER]
    text = rf"\s*{patterns.within(bounds, sizes)}(?:{'|'.join(spellings)})\s*"
    return _Form("integer" if kind is int else "number", keywords, [text])
