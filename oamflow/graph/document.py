"""YAML as a tree that remembers its lines.

The tree is built from the parser's events, so no tag can construct an object, and each limit is
enforced before the work it guards against is done.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from oamflow.core.errors import FlowgraphError, brief

MAX_DEPTH = 20
MAX_VALUES = 50_000
MAX_CHARACTERS = 4 * 2**20

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_FLOAT = re.compile(r"[-+]?([0-9]{1,40}(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Scalar:
    """A value as it was typed. What it means depends on the parameter that takes it."""

    text: str
    quoted: bool
    where: str

    @property
    def value(self) -> Any:
        """Its meaning in YAML 1.2."""
        if self.quoted:
            return self.text
        if _INTEGER.fullmatch(self.text):
            return int(self.text)
        if _FLOAT.fullmatch(self.text):
            return float(self.text)
        return _WORDS.get(self.text.lower(), self.text)


@dataclass(frozen=True)
class Sequence:
    items: list["Node"]
    where: str


@dataclass(frozen=True)
class Mapping:
    items: dict[str, "Node"]
    places: dict[str, str]  # Where each key stands.
    where: str


Node: TypeAlias = Scalar | Sequence | Mapping


def parse(text: str, label: str) -> Node:
    """The one document in `text`. Errors name `label` and the line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _Builder(YAML(typ="safe", pure=True).parse(text), label).document()
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = error.problem
        if "\\t" in str(cause):
            cause = "YAML does not allow tabs here; use spaces"
        elif (pasted := text.rfind("\N{NO-BREAK SPACE}", 0, mark.index)) >= 0:
            line = text.count("\n", 0, pasted) + 1
            cause = f"{cause}; line {line} has a no-break space, which is not a space to YAML"
        elif error.context and error.context_mark and error.context_mark.line != mark.line:
            cause = f"{cause} ({error.context} that starts on line {error.context_mark.line + 1})"
        raise FlowgraphError(f"not valid YAML: {cause}", f"{label}:{mark.line + 1}") from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise FlowgraphError("not valid YAML: it holds a control character", f"{label}:{line}") from None
    except FlowgraphError:
        raise
    except (AssertionError, OverflowError, ValueError) as error:  # A bad %YAML line or \U escape.
        raise FlowgraphError(f"not valid YAML: {error}", label) from None


class _Builder:
    def __init__(self, stream: Iterator[Any], label: str) -> None:
        self._events = stream
        self._label = label
        self._anchors: dict[str, tuple[Node, int, int, int]] = {}
        # What the document would come to with every alias written out.
        self._values = self._characters = self._deepest = 0

    def document(self) -> Node:
        next(self._events)
        if isinstance(next(self._events), events.StreamEndEvent):
            return Scalar("", False, f"{self._label}:1")
        root = self._node(next(self._events), 1)
        next(self._events)
        if not isinstance(extra := next(self._events), events.StreamEndEvent):
            raise FlowgraphError("a second YAML document starts here; a file holds one", self._where(extra))
        return root

    def _where(self, event: Any) -> str:
        return f"{self._label}:{event.start_mark.line + 1}"

    def _count(self, values: int, characters: int, depth: int, where: str) -> None:
        self._values += values
        self._characters += characters
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise FlowgraphError(f"nested more than {MAX_DEPTH} deep, which is the limit", where)
        if self._values > MAX_VALUES or self._characters > MAX_CHARACTERS:
            raise FlowgraphError(
                f"with its aliases written out, the file passes the limit of {MAX_VALUES:,} values "
                f"or {MAX_CHARACTERS:,} characters",
                where,
            )

    def _node(self, event: Any, depth: int) -> Node:
        where = self._where(event)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise FlowgraphError(f"the alias *{event.anchor} has no finished anchor before it", where)
            node, values, characters, height = self._anchors[event.anchor]
            self._count(values, characters, depth + height, where)
            return node
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise FlowgraphError(f"the YAML tag {brief(event.tag)} is not allowed in a flowgraph", where)

        values, characters, deepest, self._deepest = self._values, self._characters, self._deepest, 0
        self._count(1, len(getattr(event, "value", "")), depth, where)
        if isinstance(event, events.ScalarEvent):
            node = Scalar(event.value, bool(event.style or event.tag), where)
        elif isinstance(event, events.SequenceStartEvent):
            node = Sequence(list(self._children(depth)), where)
        else:
            node = _mapping(list(self._children(depth)), where)
        if event.anchor:
            size = self._values - values, self._characters - characters, self._deepest - depth
            self._anchors[event.anchor] = (node, *size)
        self._deepest = max(self._deepest, deepest)
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield self._node(event, depth + 1)


def _mapping(children: list[Node], where: str) -> Mapping:
    mapping = Mapping({}, {}, where)
    for key, value in zip(children[::2], children[1::2], strict=True):
        if isinstance(value, Scalar) and not value.text:  # The parser puts a blank where the next token is.
            value = replace(value, where=key.where)
        if not isinstance(key, Scalar):
            raise FlowgraphError("a key must be a name", key.where)
        if key.text in mapping.items:
            first = mapping.places[key.text].rpartition(":")[2]
            raise FlowgraphError(f"duplicate key {brief(key.text)}; it is also on line {first}", key.where)
        mapping.items[key.text], mapping.places[key.text] = value, key.where
    if merge := mapping.items.pop("<<", None):
        for base in merge.items if isinstance(merge, Sequence) else [merge]:
            if not isinstance(base, Mapping):
                raise FlowgraphError("`<<` merges mappings only", mapping.places["<<"])
            for name, value in base.items.items():
                mapping.items.setdefault(name, value)
                mapping.places.setdefault(name, base.places[name])
    return mapping
