"""A flowgraph as the user describes it, in YAML or in Python. `plan` checks it."""

import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from oamflow.core.errors import FlowgraphError, brief, unknown
from oamflow.graph.values import Setting, Typed

NAME = re.compile(r"\w+(?:[-/]\w+)*")


@dataclass
class Declaration:
    """A block's or a connection's keys, not yet checked."""

    settings: dict[str, Setting]
    where: str = ""
    files: tuple[Path, ...] = ()  # Its flowgraph's file, after any that use that one as a block.

    def folders(self) -> list[Path]:
        """Where to look for a file that its `type` names."""
        return list(dict.fromkeys([*(file.parent for file in self.files[-1:]), Path.cwd()]))


class Flowgraph:
    """Blocks and their connections. Each method returns the flowgraph, so calls can be chained.

    >>> graph = Flowgraph(seed=1).add("bits", "bit_source", text="hi").add("text", "text_sink")
    >>> graph.connect("bits -> text")
    <Flowgraph: bits, text>
    """

    def __init__(self, *, seed: int = 0) -> None:
        self._label = ""
        self._params = {"seed": Setting(seed)}
        self._blocks: dict[str, Declaration] = {}
        self._connections: list[Declaration] = []
        self._inputs: dict[str, list[Setting]] = {}
        self._outputs: dict[str, list[Setting]] = {}

    def __repr__(self) -> str:
        return f"<Flowgraph: {', '.join(self._blocks)}>"

    def add(self, name: str, type: str | Callable[..., Any], /, **parameters: Any) -> Self:
        """Add a block by its type name, class or function. Blocks given the same `process` name are fused."""
        self._declare(name, Declaration(_settings({"type": type, **parameters})))
        return self

    def connect(self, path: str, /, **options: Any) -> Self:
        """Connect blocks, as in "a -> b -> c.port". The options are `when_full` and `buffer`."""
        self._connections.append(Declaration(_settings({"path": path, **options})))
        return self

    def set(self, name: str, value: Any, /) -> Self:
        """Change one of the flowgraph's `params`, or a "block.parameter"."""
        self._assign(name, Setting(value))
        return self

    def _with_text_values(self, texts: Mapping[str, str], option: str) -> Self:
        """A copy with the values that a command's option gave."""
        graph = copy.copy(self)
        graph._params, graph._connections = dict(self._params), list(self._connections)
        graph._blocks = {name: replace(each, settings=dict(each.settings)) for name, each in self._blocks.items()}
        for name, text in texts.items():
            graph._assign(name, Setting(Typed(text), f"{option} {name}"))
        return graph

    def _declare(self, name: str, block: Declaration) -> None:
        if not NAME.fullmatch(name):
            raise FlowgraphError(f"{brief(name)} cannot name a block; use letters, digits, _ and -", block.where)
        if name in self._blocks:
            raise FlowgraphError(f"there is already a block named {name!r}", block.where)
        self._blocks[name] = block

    def _assign(self, name: str, setting: Setting) -> None:
        block, dot, parameter = name.partition(".")
        if dot and block not in self._blocks and "/" in block:  # A block inside another.
            block, _, parameter = name.partition("/")
        if dot and block in self._blocks:
            self._blocks[block].settings[parameter] = setting
        elif dot:
            raise FlowgraphError(unknown("block", block, self._blocks), setting.where)
        elif name in self._params:
            self._params[name] = setting
        else:
            advice = "(a block's parameter is set as BLOCK.PARAMETER)"
            raise FlowgraphError(f"{unknown('param', name, self._params)} {advice}", setting.where)


def _settings(values: Mapping[str, Any]) -> dict[str, Setting]:
    return {name: Setting(value) for name, value in values.items()}
