"""Read a `Flowgraph` from a YAML file."""

import logging
import os
from pathlib import Path
from typing import Any

from oamflow.core.errors import FlowgraphError, brief, unknown
from oamflow.graph import document
from oamflow.graph.flowgraph import NAME, Declaration, Flowgraph
from oamflow.graph.shipped import shipped
from oamflow.graph.text import read_text
from oamflow.graph.values import Setting, comma_advice

FORMAT_VERSION = 1
_KEYS = ("version", "params", "blocks", "connections")
_PORT_KEYS = ("inputs", "outputs")
_log = logging.getLogger("oamflow")


def load(flowgraph: str | os.PathLike[str], /, **params: Any) -> Flowgraph:
    """Read a flowgraph from a path or by its shipped name, with any of its `params` changed.

    >>> load("hello", text="Hi", noise="1%")  # doctest: +ELLIPSIS
    <Flowgraph: bits, mapper, ...>
    """
    graph = read(*_locate(os.fspath(flowgraph)))
    for name, value in params.items():
        graph.set(name, value)
    return graph


def read(path: Path, label: str) -> Flowgraph:
    """Read the flowgraph in one file, which messages will call `label`."""
    text = read_text(path, label)
    graph = _build(document.parse(text, label), path.resolve())
    graph._label = label
    for name, setting in graph._params.items():
        # A param with no value is legal, since `--set` can give it one.
        if (advice := comma_advice(setting)) and f"${name}" not in text and f"${{{name}}}" not in text:
            _log.warning("%s: the param %s has no value and no use; %s", setting.where, brief(name), advice)
    return graph


def _locate(name: str) -> tuple[Path, str]:
    """Return the file that a path or a shipped name stands for, and what messages should call it."""
    path, known = Path(name), shipped()
    if name in known and not path.is_file():
        return known[name], known[name].name
    if not os.path.lexists(path):
        nearby = [file.name for file in Path().glob("*.yaml")]
        raise FlowgraphError(f"no such file, and {unknown('shipped flowgraph', name, [*known, *nearby])}", name)
    return path, name


def _build(root: document.Node, file: Path) -> Flowgraph:
    if not isinstance(root, document.Mapping):
        raise FlowgraphError(f"not a flowgraph: expected the keys {', '.join(_KEYS)}", root.where)
    _check_version(root)
    for key in root.items:
        if key not in (*_KEYS, *_PORT_KEYS):
            raise FlowgraphError(unknown("key", key, (*_KEYS, *_PORT_KEYS)), root.places[key])

    graph = Flowgraph()
    graph._params |= _settings(root.items.get("params"), "`params` is a mapping, such as {seed: 1}")
    for name, block in _settings(root.items.get("blocks"), "`blocks` is a mapping of names to blocks").items():
        settings = _settings(block.value, f"{name}: a block is a mapping, such as {{type: camera}}")
        graph._declare(name, Declaration(settings, block.where, (file,)))
    graph._inputs, graph._outputs = (_ports(root.items.get(key), key) for key in _PORT_KEYS)

    connections = root.items.get("connections")
    if isinstance(connections, document.Sequence):
        graph._connections = [_connection(item) for item in connections.items]
    elif connections and not _is_blank(connections):
        raise FlowgraphError("`connections` is a list of lines such as `- a -> b`", connections.where)
    return graph


def _check_version(root: document.Mapping) -> None:
    version = root.items.get("version")
    if version is None:
        raise FlowgraphError(f"the line `version: {FORMAT_VERSION}` is missing", root.where)
    if not isinstance(version, document.Scalar):
        raise FlowgraphError(f"`version` should be {FORMAT_VERSION}", version.where)
    if version.text.strip() not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise FlowgraphError(
            f"this oamflow reads flowgraph version {FORMAT_VERSION}, not {brief(version.value)}", version.where
        )


def _connection(node: document.Node) -> Declaration:
    if isinstance(node, document.Scalar):
        return Declaration({"path": Setting(node, node.where)}, node.where)
    return Declaration(_settings(node, "a connection is `a -> b`, or a mapping with a `path`"), node.where)


def _ports(node: document.Node | None, key: str) -> dict[str, list[Setting]]:
    expected = f"`{key}` is a mapping of port names to blocks, such as {{{key.removesuffix('puts')}: demux}}"
    ports = {}
    for name, setting in _settings(node, expected).items():
        ends = setting.value.items if isinstance(setting.value, document.Sequence) else [setting.value]
        ports[name] = [Setting(end.text, setting.where) for end in ends if isinstance(end, document.Scalar)]
        if not (NAME.fullmatch(name) and ends and len(ports[name]) == len(ends)):
            raise FlowgraphError(expected, setting.where)
        if key == "outputs" and len(ends) > 1:
            raise FlowgraphError(f"the output {name!r} can come from one block only", setting.where)
    return ports


def _settings(node: document.Node | None, expected: str) -> dict[str, Setting]:
    if node is None or _is_blank(node):
        return {}
    if not isinstance(node, document.Mapping):
        raise FlowgraphError(expected, node.where)
    return {key: Setting(value, node.places[key]) for key, value in node.items.items()}


def _is_blank(node: document.Node) -> bool:
    return isinstance(node, document.Scalar) and node.value is None
