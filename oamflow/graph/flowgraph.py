"""A flowgraph as the user describes it, in YAML or in Python. Nothing is checked until `plan.py` reads it."""

import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from oamflow.core.errors import FlowgraphError, brief, unknown
from oamflow.graph.values import Scoped, Setting, Typed

NAME = re.compile(r"\w+(?:[-/]\w+)*")


@dataclass
class Declaration:
    """The keys and values of one block or connection, not yet checked. `where` is the file and line that gave it."""

    settings: dict[str, Setting]
    where: str = ""
    files: tuple[Path, ...] = ()  # The flowgraph files that it lies in, from the outermost to its own.
    is_bridge: bool = False  # Whether `remove` made this connection, so that a later one may take its place.

    def folders(self) -> list[Path]:
        """Return the folders in which to look for a file that the block's `type` names."""
        return list(dict.fromkeys([*(file.parent for file in self.files[-1:]), Path.cwd()]))


@dataclass(frozen=True)
class _NestedEdit:
    """The removal of a block inside a nested flowgraph, or its `replacement`.

    A nested file is read only when the flowgraph is checked. So the edit waits among the settings of the outer block,
    under a key that ends in "!", and is made when `_assign` passes those settings on.
    """

    block: str
    replacement: Declaration | None

    def __str__(self) -> str:
        return f"{self.block} {'replaced' if self.replacement else 'removed'}"


class Flowgraph:
    """Blocks and their connections. Each method changes the flowgraph and returns it, so calls can be chained.

    `copy.copy` gives one that can be changed separately. A notebook shows a flowgraph as a diagram.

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

    def _repr_html_(self) -> str | None:
        from oamflow.graph.diagram import diagram

        return diagram(self) if self._blocks else None

    def _repr_svg_(self) -> str | None:
        from oamflow.graph.diagram import diagram

        return diagram(self, standalone=True) if self._blocks else None

    def __copy__(self) -> Self:
        graph = object.__new__(self.__class__)
        vars(graph).update(vars(self))
        graph._params, graph._connections = dict(self._params), list(self._connections)
        graph._blocks = {name: replace(each, settings=dict(each.settings)) for name, each in self._blocks.items()}
        return graph

    def add(self, name: str, type: str | Callable[..., Any], /, **parameters: Any) -> Self:
        """Add a block by its type name, class or function. Blocks given the same `process` name are fused."""
        self._declare(name, Declaration(_settings({"type": type, **parameters})))
        return self

    def connect(self, path: str, /, **options: Any) -> Self:
        """Connect blocks, as in "a -> b -> c.port". The options are `when_full` and `buffer`."""
        connection = Declaration(_settings({"path": path, **options}))
        if any(each.is_bridge for each in self._connections):
            from oamflow.graph.editing import drop_bridges

            drop_bridges(self, connection)
        self._connections.append(connection)
        return self

    def remove(self, name: str, /) -> Self:
        """Remove a block, or an "outer/inner" one of a nested flowgraph, with its connections.

        What fed its default input now feeds what its default output fed, unless a later `connect` feeds that instead.

        >>> from oamflow import load
        >>> load("hello_ring").remove("channel").remove("ber")
        <Flowgraph: bits, mapper, synth, sensor, restorer, demux, slicer, text>
        """
        self._check_block_exists(name)
        self._edit(name, None)
        return self

    def replace(self, name: str, type: str | Callable[..., Any], /, **parameters: Any) -> Self:
        """Put another block in the place of one, which may be nested. Only its name and its connections are kept."""
        self._check_block_exists(name)
        self._edit(name, Declaration(_settings({"type": type, **parameters})))
        return self

    def set(self, name: str, value: Any, /) -> Self:
        """Change one of the flowgraph's `params`, or a "block.parameter"."""
        self._assign(name, Setting(value))
        return self

    def _with_text_values(self, texts: Mapping[str, str], option: str) -> Self:
        """Return a copy with values set from their text, as a command's `option` such as --set gives them."""
        graph = copy.copy(self)
        for name, text in texts.items():
            graph._assign(name, Setting(Typed(text), f"{option} {name}"))
        return graph

    def _declare(self, name: str, block: Declaration) -> None:
        if not NAME.fullmatch(name):
            raise FlowgraphError(f"{brief(name)} cannot name a block; use letters, digits, _ and -", block.where)
        if name in self._blocks:
            raise FlowgraphError(f"there is already a block named {name!r}", block.where)
        self._blocks[name] = block

    def _check_block_exists(self, name: str) -> None:
        if name in self._blocks:
            return
        from oamflow.graph.nesting import flatten

        flat = flatten(self) if "/" in str(name) and self._blocks else None
        known = [*flat.nests, *flat.blocks] if flat else list(self._blocks)
        if name not in known:
            raise FlowgraphError(unknown("block", str(name), known))

    def _edit(self, name: str, replacement: Declaration | None) -> None:
        """Replace a block or, with no replacement, remove it."""
        from oamflow.graph.editing import disconnect

        outer, _, inner = name.partition("/")
        if name not in self._blocks and not (inner and outer in self._blocks):
            raise FlowgraphError(unknown("block", name, self._blocks))  # A nested file has changed since the call.
        if not replacement:
            disconnect(self, name)
        if name not in self._blocks:
            settings = self._blocks[outer].settings
            for key in [key for key in settings if key.startswith((f"{inner}.", f"{inner}/"))]:
                del settings[key]  # They were meant for the old block.
            settings[f"{inner}.!"] = Setting(_NestedEdit(inner, replacement))
        elif replacement:
            self._blocks[name] = Declaration(dict(replacement.settings), files=self._blocks[name].files)
        else:
            del self._blocks[name]

    def _assign(self, name: str, setting: Setting) -> None:
        """Set a param or a "block.parameter", or make an edit that an outer flowgraph has passed on."""
        value = setting.value
        while isinstance(value, Scoped):
            value = value.value
        if isinstance(value, _NestedEdit):
            return self._edit(value.block, value.replacement)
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
