"""Expand nested flowgraphs, which are used as blocks. The block `demux` inside `rx` becomes `rx/demux`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from oamflow.core.errors import FlowgraphError, brief, explain, unknown
from oamflow.core.parameters import RESERVED
from oamflow.graph.flowgraph import Declaration, Flowgraph
from oamflow.graph.loader import read
from oamflow.graph.shipped import shipped_folder
from oamflow.graph.user_code import find_file
from oamflow.graph.values import Resolver, Scoped, Setting, comma_advice

MAX_BLOCKS = 256
MAX_DEPTH = 8
SUFFIXES = (".yaml", ".yml", ".json")


@dataclass(frozen=True)
class Nest:
    """The ports of a flowgraph that serves as a block. Each leads to some `block` or `block.port` inside."""

    inputs: dict[str, list[Setting]]
    outputs: dict[str, list[Setting]]
    where: str


@dataclass
class Flat:
    """Declarations under their full names. Each value is `Scoped` to the `params` of its own file."""

    blocks: dict[str, Declaration] = field(default_factory=dict)
    nests: dict[str, Nest] = field(default_factory=dict)
    connections: list[tuple[str, Declaration]] = field(default_factory=list)  # With the prefix of their names.


def flatten(graph: Flowgraph) -> Flat:
    """Return the graph's blocks and connections, with each nested flowgraph replaced by its own."""
    flat = Flat()
    _add(flat, graph, "", [])
    return flat


def _add(flat: Flat, graph: Flowgraph, prefix: str, within: list[Path]) -> None:
    """Add one flowgraph, with `prefix` before its names. `within` lists the nested files that lead to it."""
    if not graph._blocks or len(graph._blocks) + len(flat.blocks) > MAX_BLOCKS:
        message = f"a flowgraph needs 1 to {MAX_BLOCKS} `blocks`, and this has {len(graph._blocks) + len(flat.blocks)}"
        raise FlowgraphError(message, graph._label and f"{graph._label}:1")
    for name, declaration in graph._blocks.items():
        name, block = prefix + name, _scoped(declaration, graph._params)
        if name in flat.blocks or name in flat.nests:
            raise FlowgraphError(f"there is already a block named {name!r}", block.where)
        kind = Resolver().resolve(block.settings["type"].value, True) if "type" in block.settings else None
        if not (isinstance(kind, str) and kind.lower().endswith(SUFFIXES)):
            flat.blocks[name] = block
            continue
        path = _locate(name, kind, block, within)
        inner = _instance(name, read(path, kind), block, Scoped.setting(graph._params["seed"], graph._params))
        flat.nests[name] = Nest(inner._inputs, inner._outputs, block.where)
        _add(flat, inner, f"{name}/", [*within, path])
    flat.connections += [(prefix, _scoped(connection, graph._params)) for connection in graph._connections]


def _scoped(declaration: Declaration, params: Mapping[str, Setting]) -> Declaration:
    """Bind each of a declaration's values to the `params` of the file that it was written in."""
    return replace(
        declaration, settings={key: Scoped.setting(each, params) for key, each in declaration.settings.items()}
    )


def _locate(name: str, kind: str, block: Declaration, within: list[Path]) -> Path:
    """Find a nested flowgraph's file, and refuse one that includes itself or lies too deep."""
    try:
        path = find_file(kind, [*block.folders(), shipped_folder()])
        if path in within:
            raise ValueError(f"{kind} uses itself as a block")
        if len(within) == MAX_DEPTH:
            raise ValueError(f"flowgraphs nest more than {MAX_DEPTH} deep, which is the limit")
    except (OSError, ValueError) as error:
        raise FlowgraphError(f"{name}: {explain(error)}", block.settings["type"].where) from None
    return path


def _instance(name: str, inner: Flowgraph, block: Declaration, seed: Setting) -> Flowgraph:
    """Give a file the block's parameters as its `params`, the block's placement, and the run's seed."""
    inner._params["seed"] = seed
    for key, setting in block.settings.items():
        if key == "seed":
            raise FlowgraphError(f"{name}: a run has one seed, which the outermost `params` give", setting.where)
        if "." in key or (key in inner._params and key not in RESERVED):
            inner._assign(key, setting)
        elif key not in RESERVED:
            known = [each for each in inner._params if each != "seed"]
            advice = comma_advice(setting)
            problem = f"unknown parameter {brief(key)}; {advice}" if advice else unknown("parameter", key, known)
            raise FlowgraphError(f"{name}: {problem}", setting.where)
    for each in inner._blocks.values():
        each.files = (*block.files, *each.files)
        if given := each.settings.get("process"):  # Two uses of one file do not share its processes.
            process = Resolver().resolve(Scoped(given.value, inner._params), True)
            each.settings["process"] = replace(given, value=f"{name}/{process}" if process else None)
        each.settings |= {key: block.settings[key] for key in RESERVED if key in block.settings and key != "type"}
    return inner
