"""Import what `file.py:Name` or `module:Name` stands for."""

import hashlib
import importlib
import inspect
import site
import sys
import sysconfig
import types
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from oamflow.core.block import Block
from oamflow.core.errors import explain, unknown
from oamflow.core.functions import as_block
from oamflow.graph.text import decode

_loaded: dict[Path, tuple[bytes, types.ModuleType]] = {}


def load_block(text: str, folders: Sequence[Path]) -> type[Block]:
    """The block class that `file.py:Name` or `module:Name` stands for, looked for in `folders`."""
    thing = _load_object(text, folders)
    if not (cls := as_block(thing)):
        raise ValueError(f"{text} is not a subclass of oamflow.Block, a function or a generator")
    # Or a flowgraph could call any function of any library, with arguments of its choice.
    if cls is not thing and is_installed(Path(inspect.getfile(inspect.unwrap(thing)))):
        raise ValueError(f"{text} is a library's function; call it from a function in a file of your own")
    return cls


def load_class(text: str, folders: Sequence[Path]) -> type:
    """The class that `file.py:Name` or `module:Name` stands for. It is a block, or else is in a file of the user's."""
    if not isinstance(cls := _load_object(text, folders), type):
        raise ValueError(f"{text} is not a class")
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    if not issubclass(cls, Block) and (not file or is_installed(Path(file))):
        raise ValueError(f"{text} is a library's class; make a subclass of it in a file of your own")
    return cls


def _load_object(text: str, folders: Sequence[Path]) -> Any:
    place, _, name = text.rpartition(":")
    if not (place and name.isidentifier()):
        raise ValueError(f"cannot read the type {text!r}; write it like my_file.py:MyBlock")
    module = _from_file(find_file(place, folders)) if place.endswith(".py") else _imported(place, folders)
    if not hasattr(module, name):
        own = [key for key, each in vars(module).items() if getattr(each, "__module__", "") == module.__name__]
        raise ValueError(f"{place}: {unknown('block', name, own)}")
    return getattr(module, name)


def _imported(name: str, folders: Sequence[Path]) -> types.ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise ValueError(f"{name!r} is neither a module's name nor a file that ends in .py")
    if name.partition(".")[0] in sys.stdlib_module_names:
        raise ValueError(f"{name} is part of Python, and holds no blocks; name a file of yours as {name}.py")
    for folder in folders:
        _let_import_from(folder)
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise ValueError(f"there is no module {name}, installed or beside the flowgraph") from None
        raise ValueError(f"{name} failed to load: {_why(error)}") from error


def find_file(name: str, folders: Sequence[Path]) -> Path:
    """The resolved path of a file, in the first of `folders` that has it. Raises ValueError if none does."""
    paths = [folder / Path(name).expanduser() for folder in folders]
    if found := next((path for path in paths if path.is_file()), None):
        return found.resolve()
    raise ValueError(f"there is no file {' or '.join(dict.fromkeys(map(str, paths[:2])))}")


def _from_file(path: Path) -> types.ModuleType:
    """Run a file once, and again if it has changed, under a name that can clash with no other module's."""
    source = path.read_bytes()
    if path in _loaded and _loaded[path][0] == source:
        return _loaded[path][1]
    code = compilable(source, path)
    module = types.ModuleType(f"_oamflow_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    _let_import_from(path.parent)
    sys.modules[module.__name__] = module
    try:
        exec(compile(code, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path.name} failed to load: {_why(error)}") from error
    _loaded[path] = source, module
    return module


def compilable(source: bytes, path: Path) -> bytes | str:
    """A file's source in a form that `compile` takes. UTF-16, which Python does not read, is decoded."""
    return decode(source, path.name) if b"\0" in source else source


def _let_import_from(folder: Path) -> None:
    """Put a folder last on the import path, so that a user's file hides no library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def _why(error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.msg} ({Path(error.filename or '').name}:{error.lineno})"
    return explain(error)


def is_installed(path: Path) -> bool:
    """Whether a source file belongs to Python or to an installed package. So does code that has no file."""
    roots = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    roots = [root for root in roots if root != sys.prefix]  # Windows lists it, and it may be a project's folder.
    return not path.is_file() or any(path.resolve().is_relative_to(Path(root).resolve()) for root in roots)
