"""Find the files of a user's block: its own, and those beside it that it imports."""

import ast
import contextlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from oamflow.graph.registry import BlockType
from oamflow.graph.user_code import compilable, find_file, is_installed


def read_code_files(kind: BlockType, folders: Sequence[Path]) -> tuple[BlockType, dict[str, bytes]]:
    """A block type as it is named within its own folder, and the contents of its files by their paths there.

    An installed block has no such files.
    """
    kind, files = _located(kind, folders)
    return kind, {name: path.read_bytes() for name, path in files.items()}


def code_files(kind: BlockType, folders: Sequence[Path]) -> list[Path]:
    """The paths of a user's block's own file and of the neighbours that it imports."""
    return list(_located(kind, folders)[1].values())


def _located(kind: BlockType, folders: Sequence[Path]) -> tuple[BlockType, dict[str, Path]]:
    if not isinstance(kind, str):
        return kind, _of_module(inspect.unwrap(kind).__module__)
    place, _, name = kind.rpartition(":")
    if place.endswith(".py"):
        path = find_file(place, folders)
        return f"{path.name}:{name}", _with_imports([path], path.parent)
    return kind, _of_module(place) if place else {}


def _of_module(name: str) -> dict[str, Path]:
    file = getattr(sys.modules.get(name), "__file__", None)
    if is_built_in(name) or not file or is_installed(path := Path(file).resolve()):
        return {}
    if name == "__main__":  # Its blocks travel as code, and need only what it imports.
        return {key: each for key, each in _with_imports([path], path.parent).items() if key != path.name}
    root = path.parents[name.count(".") + (path.name == "__init__.py")]
    return _with_imports(_files(name, root), root)


def _with_imports(paths: list[Path], root: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    while paths:
        if (key := (path := paths.pop()).relative_to(root).as_posix()) not in found:
            found[key] = path
            paths += [file for name in _imports(path.read_bytes(), path) for file in _files(name, root)]
    return found


def _imports(source: bytes, path: Path) -> Iterator[str]:
    """The modules that some source imports by absolute name, even inside functions."""
    with contextlib.suppress(SyntaxError, ValueError):  # That is for whoever imports it to report.
        for node in ast.walk(ast.parse(compilable(source, path))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module


def _files(name: str, root: Path) -> list[Path]:
    """A module's file, or all of its package's, if Python finds it in this folder."""
    top = name.partition(".")[0]
    if is_built_in(top) or not ((root / top).is_dir() or (root / f"{top}.py").is_file()):
        return []
    spec = importlib.util.find_spec(top)
    places = spec.submodule_search_locations or [spec.origin or ""] if spec else []
    if not any(Path(place).resolve().parent == root for place in places):
        return []
    return [root / f"{top}.py"] if spec and spec.submodule_search_locations is None else [*(root / top).rglob("*.py")]


def is_built_in(module: str) -> bool:
    """Whether a module, by its dotted name, is part of oamflow or of its built-in blocks."""
    return module.partition(".")[0] in ("oamflow", "oamflow_blocks")
