"""Turn what was typed into Python values, replacing each `$name` with that param and `$$` with a dollar sign."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from oamflow.core.errors import FlowgraphError, brief, unknown
from oamflow.graph import document

_REFERENCE = re.compile(r"\$(?:(?P<dollar>\$)|(?P<bare>[^\W\d]\w*)|\{(?P<braced>[^\W\d]\w*)\})")


@dataclass(frozen=True)
class Typed:
    """The VALUE of `--set NAME=VALUE`. A dollar sign in it has no special meaning."""

    text: str


@dataclass(frozen=True)
class Setting:
    """A YAML node, a `Typed` or a Python value, and where it was given."""

    value: Any
    where: str = ""


@dataclass(frozen=True, eq=False)
class Scoped:
    """A value, and the `params` that its `$name`s refer to wherever it is passed."""

    value: Any
    params: Mapping[str, Setting]

    @staticmethod
    def setting(setting: Setting, params: Mapping[str, Setting]) -> Setting:
        """Return a setting whose value is bound to these `params`."""
        return Setting(Scoped(setting.value, params), setting.where)


def comma_advice(setting: Setting) -> str:
    """Return what to write instead, if a setting exists only because a comma ended the value before it, or else ""."""
    value = setting.value
    while isinstance(value, Scoped):
        value = value.value
    return value.comma_advice if isinstance(value, document.Scalar) else ""


def items_of(setting: Setting) -> dict[str, Setting] | None:
    """Return the entries of a setting that is a mapping, or a `$name` for one, or else None.

    Each entry keeps its spelling, its place and its `params`, so that it can be resolved as its own parameter needs.
    """
    Resolver().resolve(setting.value, False)  # This refuses an unknown param, and one that refers to itself.
    value, where = setting.value, setting.where
    params: Mapping[str, Setting] = {}
    while True:
        match value:
            case Scoped():
                value, params = value.value, value.params
            case document.Scalar(text) if (whole := _REFERENCE.fullmatch(text)) and not whole["dollar"]:
                param = params[whole["bare"] or whole["braced"]]
                value, where = param.value, param.where or where
            case document.Mapping(items):
                return {key: Setting(Scoped(item, params), value.places[key]) for key, item in items.items()}
            case Typed(text) if text.lstrip().startswith("{"):
                value, params = document.parse(text, "--set"), {}
            case Mapping():
                return {str(key): Setting(item, where) for key, item in value.items()}
            case _:
                return None


class Resolver:
    """Turns the value of one setting into a Python value, following its `$name` references."""

    def __init__(self) -> None:
        self._params: Mapping[str, Setting] = {}
        self._open: list[str] = []
        self._values = self._characters = 0
        self.used: dict[str, str] = {}  # The params that were read, and where each was given.

    def resolve(self, value: Any, as_text: bool) -> Any:
        """Return the Python value. With `as_text`, a scalar keeps its spelling: 1.10 stays "1.10"."""
        self._values += 1
        match value:
            case Scoped(inner, params):
                outer, self._params, self._open = (self._params, self._open), params, []
                value = self.resolve(inner, as_text)
                self._params, self._open = outer
            case Typed(text):
                return text if as_text else _from_command_line(text)
            case document.Sequence(items):
                return [self.resolve(item, as_text) for item in items]
            case document.Mapping(items):
                return {key: self.resolve(item, as_text) for key, item in items.items()}
            case document.Scalar():
                return self._scalar(value, as_text)
        return value

    def _scalar(self, scalar: document.Scalar, as_text: bool) -> Any:
        if not (scalar.text or scalar.quoted):
            advice = scalar.comma_advice or 'write "" for empty text, or null to leave it unset'
            raise FlowgraphError(f"a value is missing; {advice}", scalar.where)
        whole = _REFERENCE.fullmatch(scalar.text)
        if whole and not whole["dollar"]:
            return self._reference(whole, as_text, scalar.where)
        if "$" in scalar.text:
            return _REFERENCE.sub(lambda match: str(self._reference(match, True, scalar.where)), scalar.text)
        return scalar.text if as_text and scalar.value is not None else scalar.value

    def _reference(self, match: re.Match[str], as_text: bool, where: str) -> Any:
        if match["dollar"]:
            return "$"
        name = match["bare"] or match["braced"]
        if name not in self._params:
            raise FlowgraphError(f"{unknown('param', name, self._params)} (write $$ for a dollar sign)", where)
        if name in self._open or len(self._open) >= document.MAX_DEPTH:
            raise FlowgraphError(f"${name} refers back to itself, or through too many other params", where)
        self.used[name] = self._params[name].where
        self._open.append(name)
        value = self.resolve(self._params[name].value, as_text)
        self._open.pop()
        if isinstance(value, str) and match.group() != match.string:
            self._characters += len(value)
        if self._values > document.MAX_VALUES or self._characters > document.MAX_CHARACTERS:
            raise FlowgraphError(f"${name} expands past the limit on a flowgraph's size", where)
        return value


def _from_command_line(text: str) -> Any:
    if not text.lstrip().startswith(("[", "{")):
        return document.Scalar(text.strip(), False, "").value
    try:
        return Resolver().resolve(document.parse(text, "--set"), as_text=False)
    except FlowgraphError:
        raise FlowgraphError(f"{brief(text)} is not a valid list or mapping", "--set") from None
