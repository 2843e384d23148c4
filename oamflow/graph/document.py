"""YAML as a tree that remembers its lines.

The tree is built from the parser's events, so no tag can construct an object, and each limit is
enforced before the work it guards against is done.
"""

import json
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
    """A value as it was typed. What it means depends on the parameter that takes it.

    `where` is its file and line, as "link.yaml:7". Inside braces, `text: hello, lab` is two keys, the second with a
    blank value. That blank has `comma_advice`, which says how to write what was probably meant.
    """

    text: str
    quoted: bool
    where: str
    comma_advice: str = ""

    @property
    def value(self) -> Any:
        """The number, boolean, None or text that this scalar stands for in YAML 1.2."""
        if self.quoted:
            return self.text
        if _INTEGER.fullmatch(self.text):
            return int(self.text)
        if _FLOAT.fullmatch(self.text):
            return float(self.text)
        return _WORDS.get(self.text.lower(), self.text)


@dataclass(frozen=True)
class Sequence:
    """A YAML list, with its file and line."""

    items: list["Node"]
    where: str


@dataclass(frozen=True)
class Mapping:
    """A YAML mapping, with its file and line. `places` has the file and line of each key."""

    items: dict[str, "Node"]
    places: dict[str, str]
    where: str


Node: TypeAlias = Scalar | Sequence | Mapping


def parse(text: str, label: str) -> Node:
    """Parse the one YAML document in `text`. Errors give `label` as the file's name, and the line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _TreeBuilder(YAML(typ="safe", pure=True).parse(text), label).document()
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


class _TreeBuilder:
    """Builds the tree from the parser's events, within the limits on its depth and size."""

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
            children = list(self._children(depth))
            node = _mapping(_with_comma_advice(children) if event.flow_style else children, where)
        if event.anchor:
            size = self._values - values, self._characters - characters, self._deepest - depth
            self._anchors[event.anchor] = (node, *size)
        self._deepest = max(self._deepest, deepest)
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield self._node(event, depth + 1)


def quoted(text: str) -> str:
    """Return text in double quotes, as YAML reads it back."""
    return json.dumps(text, ensure_ascii=False)


def _with_comma_advice(children: list[Node]) -> list[Node]:
    """Mark the blanks, among the keys and values inside braces, that a comma in an unquoted value would explain."""
    marked = list(children)
    words = [child.text if isinstance(child, Scalar) and not child.quoted else None for child in children]
    for index in range(1, len(words), 2):
        end = index + 1
        while words[index] and end < len(words) and words[end] and words[end + 1] == "":
            end += 2
        if end == index + 1:
            continue
        key, pieces = words[index - 1], [str(words[i]) for i in (index, *range(index + 1, end, 2))]
        if len(pieces) == 2 and _INTEGER.fullmatch(pieces[0]) and pieces[1][0].isdigit():
            advice = f"write a decimal with a point, as in {key}: {'.'.join(pieces)}, and a list in brackets"
        else:
            advice = f"put text in quotes, as in {key}: {quoted(', '.join(pieces))}"
        for blank in range(index + 2, end, 2):
            marked[blank] = Scalar("", False, children[blank].where, f"inside braces a comma ends a value, so {advice}")
    return marked


def _mapping(children: list[Node], where: str) -> Mapping:
    """Build a mapping from its keys and values in turn, with those of any `<<` merge."""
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
