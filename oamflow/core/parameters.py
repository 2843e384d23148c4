"""Read a class's annotated attributes as parameters, and validate values for them."""

import functools
import types
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import numpy as np
import pydantic
from pydantic.fields import FieldInfo

from oamflow.core.errors import brief, unknown
from oamflow.core.units import Dimension, MissingUnitError, percentage

_NOT_PARAMETERS = {"context", "inputs", "outputs", "ratio", "max_batch", "stateless", "live"}
RESERVED = ("type", "process", "replicas", "host")


class _ProportionMark:
    """Marks the annotation `Proportion`."""


#: A number that is a share of something, such as 0.02 or "2%". A bare number of 1 or more brings a warning.
Proportion: TypeAlias = Annotated[float, _ProportionMark]


class ParameterError(ValueError):
    """The value of the parameter `name` is wrong or missing."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Parameter:
    """A parameter's annotation and pydantic field, from which come its validation, its help and its reference entry."""

    hint: Any
    field: FieldInfo

    @functools.cached_property
    def parts(self) -> set[Any]:
        """The plain types and dimensions that the annotation is built from."""
        return set(_parts(self.hint))

    @property
    def is_text(self) -> bool:
        """Whether a value is taken letter for letter, so that 123 stays "123"."""
        return self.parts <= {str, Path, type(None)}

    @property
    def is_proportion(self) -> bool:
        """Whether the parameter is a `Proportion`."""
        return _ProportionMark in self.parts

    @property
    def dimension(self) -> Dimension | None:
        """The kind of quantity that the parameter is, such as a length, or None if it takes no unit."""
        return next((part for part in self.parts if isinstance(part, Dimension)), None)


def _parts(hint: Any) -> Iterator[Any]:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        yield from _parts(args[0])
        yield from (arg for arg in args if isinstance(arg, Dimension) or arg is _ProportionMark)
    elif origin is Literal:
        yield from map(type, args)
    else:
        if origin not in (typing.Union, types.UnionType):
            yield origin or hint
        for arg in args:
            yield from _parts(arg)


def format_quantity(value: float, quantity: Any, digits: int = 5) -> str:
    """A value in base units, written for a message in the unit that suits it. `quantity` is a type such as `Length`.

    >>> from oamflow import Length
    >>> format_quantity(5e-4, Length)
    '500 um'
    """
    for part in _parts(quantity):
        if isinstance(part, Dimension):
            return part.format(value, digits)
    raise ValueError(f"{brief(quantity)} is not a type with units, such as oamflow.Length")


def parameters(cls: type) -> Mapping[str, Parameter]:
    """The parameters of a class, in the order of their declaration."""
    return _parameters(cls)


@functools.cache
def _parameters(cls: type) -> Mapping[str, Parameter]:
    fields = _model(cls).model_fields
    return {name: Parameter(hint, fields[name]) for name, hint in _hints(cls).items()}


def _hints(cls: type) -> dict[str, Any]:
    return {
        name: hint
        for name, hint in typing.get_type_hints(cls, include_extras=True).items()
        if not name.startswith("_") and name not in _NOT_PARAMETERS and typing.get_origin(hint) is not ClassVar
    }


@functools.cache
def _model(cls: type) -> type[pydantic.BaseModel]:
    fields: dict[str, Any] = {name: (hint, getattr(cls, name, ...)) for name, hint in _hints(cls).items()}
    if clash := [name for name in fields if name in RESERVED]:
        raise ValueError(f"{cls.__name__} cannot have a parameter {clash[0]!r}: flowgraphs reserve that name")
    config = pydantic.ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True, protected_namespaces=())
    return pydantic.create_model(cls.__name__, __config__=config, **fields)


def validate(cls: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter of `cls`, converted to its type and base unit, with the defaults filled in."""
    declared = parameters(cls)
    for name in values:
        if name not in declared:
            descriptions = {key: each.field.description or "" for key, each in declared.items()}
            raise ParameterError(name, unknown("parameter", name, declared, descriptions))
    try:
        return dict(_model(cls)(**{name: _prepare(name, declared[name], v) for name, v in values.items()}))
    except pydantic.ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        problems = [problem for problem in error.errors() if problem["loc"][0] == name]
        raise ParameterError(name, _message(name, problems, values, declared[name].field.default)) from None


def proportion_warnings(cls: type, values: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each `Proportion` in `values` that is a bare number of 1 or more, and so likely a slip."""
    for name, value in values.items():
        if parameters(cls)[name].is_proportion and (number := _bare_number(value)) >= 1:
            meant, taken = f"{number:g}%", f"{100 * number:g}%"
            yield f"`{name}: {number:g}` means {taken}; did you mean {meant}? To keep {taken}, write that"


def _bare_number(value: Any) -> float:
    """The number that a value is, or 0 for a percentage, a list or None."""
    try:
        return float(value) if np.ndim(value) == 0 else 0.0
    except (TypeError, ValueError):
        return 0.0


def _prepare(name: str, parameter: Parameter, value: Any) -> Any:
    """Read percentages and NumPy values, and refuse true and false as numbers."""
    if parameter.is_text or Any in parameter.parts or np.ndarray in parameter.parts:
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_prepare(name, parameter, item) for item in value]
    if isinstance(value, bool) and bool not in parameter.parts:
        raise ParameterError(name, f"`{name}` cannot be {str(value).lower()}")
    if isinstance(value, str) and not parameter.dimension:
        return percentage(value)
    return value


def _message(name: str, problems: list[Any], values: Mapping[str, Any], default: Any) -> str:
    """Word pydantic's findings, one for each branch of a union, as one sentence."""
    if name not in values:
        return f"`{name}` is required"
    for problem in problems:
        if problem["type"] == "value_error":
            error = problem["ctx"]["error"]
            words = [each["ctx"]["expected"] for each in problems if each["type"] == "literal_error"]
            other = f". It may also be {words[0]}" if words and isinstance(values[name], str) else ""
            return f"`{name}`: {error.advice(default) if isinstance(error, MissingUnitError) else error}{other}"
    wanted = [problem["msg"].removeprefix("Input should be ").split(", unable")[0] for problem in problems]
    wanted = [text.split(", got ")[0].replace("a valid tuple", "a valid list") for text in wanted]
    if not all(problem["msg"].startswith("Input should be ") for problem in problems):
        return f"`{name}` cannot be {brief(values[name])}: {problems[0]['msg'].lower()}"
    return f"`{name}` should be {' or '.join(dict.fromkeys(wanted))}, not {brief(values[name])}"
