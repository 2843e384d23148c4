"""A disk cache of compiled kernels, keyed on every source file that a kernel may depend on.

numba's own cache looks only at a kernel's file, though the helpers, constants and intrinsics of other files are
compiled in. It also numbers its entries in a shared index, so two processes that save at once can leave one signature
pointing at another's code. Here an entry is one file with a checksum, in the folder that numba would choose:

    <module>.<Python version>.<digest of the sources>.<kernel>.<digest of signature and processor>.nbk

Saving an entry deletes those that were made from other sources of the same module. The content is numba's own pickle,
so the cache folder must be as trustworthy as the source code.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import sys
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, sigutils

_STARTED = time.time()
_PROJECT = __name__.partition(".")[0]
_CHECKSUM_BYTES = 32

# Imports are found by a regular expression, since parsing the files would add a tenth of a second to every start. A
# false match inside a string only adds a file to the key.
_IMPORT = re.compile(r"\n[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\((?:[^)#]|#.*)*\)|(?:.*\\\r?\n)*.*)")


class _Uncacheable(Exception):
    """Raised for code that has no key by which another process could recognise it."""


def enable_cache(dispatcher: Any) -> None:
    """Attach the disk cache to a numba function. One whose source files cannot be identified is left uncached."""
    function = dispatcher.py_func
    with contextlib.suppress(OSError, ValueError, _Uncacheable):
        # Hash the files now: by the first call they may differ from those that were imported.
        sources = _sources(function.__module__, function.__code__.co_filename)
        if function.__closure__:
            # Compiled symbols are named after __qualname__. Closures from one factory need different names, even when
            # different processes compiled them.
            function.__qualname__ += "_" + _digest(_describe_value(dispatcher, sources))
        dispatcher._cache = _Cache(function, sources)


class _Cache(caching.NullCache):  # type: ignore[misc]
    """The cache interface that a numba dispatcher calls. After any error the kernel is simply compiled again."""

    def __init__(self, function: Any, sources: Mapping[str, str]) -> None:
        self._function = function
        self._module_prefix = f"{Path(function.__code__.co_filename).stem}.{sys.implementation.cache_tag}."
        versions = numba.__version__, llvmlite.__version__, np.__version__
        self._version_prefix = f"{self._module_prefix}{_digest((sorted(sources.items()), versions))}."

    @functools.cached_property
    def _store(self) -> Any:
        """numba's serialiser, which also chooses the cache folder. Raises RuntimeError if none can be written."""
        return caching.CompileResultCacheImpl(self._function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(Exception):
            path = self._path(sig, target_context.codegen())
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, payload):  # LLVM would crash on damaged code, or run it.
                return self._store.rebuild(target_context, serialize.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            path = self._path(sig, cres.codegen)
            if not self._store.check_cachable(cres):
                return
            payload = serialize.dumps(self._store.reduce(cres))
            path.parent.mkdir(parents=True, exist_ok=True)
            self._delete_outdated(path.parent)
            partial = path.with_name(f"{self._version_prefix}{uuid.uuid4().hex}.nbk")
            try:
                partial.write_bytes(_checksum(path, payload) + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, sig: Any, codegen: Any) -> Path:
        arguments, result = sigutils.normalize_signature(sig)
        variant = (
            self._function.__qualname__,
            self._function.__code__.co_firstlineno,
            [_describe_type(kind) for kind in (*arguments, result)],
            codegen.magic_tuple(),
            [getattr(numba.config, name) for name in ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "OPT")],
        )
        name = self._function.__name__.strip("<>")
        return Path(self._store.locator.get_cache_path(), f"{self._version_prefix}{name}.{_digest(variant)}.nbk")

    def _delete_outdated(self, folder: Path) -> None:
        for path in folder.glob("*.nbk"):
            if path.name.startswith(self._module_prefix) and not path.name.startswith(self._version_prefix):
                with contextlib.suppress(OSError):
                    path.unlink()


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _describe_type(kind: Any) -> object:
    """Describe a numba type for the cache key. Named tuples get their fields, which `str` leaves out."""
    if isinstance(kind, numba.types.Callable):
        raise _Uncacheable
    if isinstance(kind, numba.types.BaseNamedTuple):
        return kind.instance_class.__module__, str(kind), kind.fields, [_describe_type(each) for each in kind]
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), [_describe_type(each) for each in kind]
    return str(kind)


def _describe_value(value: Any, sources: Mapping[str, str]) -> object:
    """Describe a closure's value for the cache key.

    Only numbers, strings, compiled functions from the modules in `sources`, and tuples of these can be described.
    """
    if value is None or isinstance(value, int | float | complex | str | np.number):
        return value
    if type(value) is tuple:
        return [_describe_value(each, sources) for each in value]
    if numba.extending.is_jitted(value) and (function := value.py_func).__module__ in sources:
        cells = [_describe_value(cell.cell_contents, sources) for cell in function.__closure__ or ()]
        return function.__module__, function.__qualname__, function.__code__.co_firstlineno, cells
    raise _Uncacheable


def _sources(module: str, file: str) -> dict[str, str]:
    """Map a module's name to its file's digest, and likewise all that it imports from oamflow or its own package."""
    packages = frozenset({_PROJECT, module.partition(".")[0]})
    digests: dict[str, str] = {}
    pending = [(module, file)]
    while pending:
        module, file = pending.pop()
        if module not in digests:
            status = os.stat(file)  # noqa: PTH116 (A Path takes longer to make than the call does.)
            if any(_STARTED < changed <= time.time() for changed in (status.st_mtime, status.st_ctime)):
                raise _Uncacheable  # This process may have imported the file as it was before.
            digests[module], imported = _scan_module(module, file, packages)
            pending += imported
    return digests


@functools.cache
def _scan_module(module: str, file: str, packages: frozenset[str]) -> tuple[str, list[tuple[str, str]]]:
    """The digest of a module's file, and the name and file of each module that it imports from `packages`."""
    content = Path(file).read_bytes()
    package = module if Path(file).stem == "__init__" else module.rpartition(".")[0]
    names = _imports(content.decode(errors="replace"), package, packages)
    return hashlib.sha256(content).hexdigest(), [(name, found) for name in names if (found := _file_of(name))]


def _imports(source: str, package: str, packages: frozenset[str]) -> Iterator[str]:
    """Yield the modules within `packages` that `source` imports.

    Their parent packages are left out, since `oamflow` itself imports nearly everything.
    """
    for origin, listed in _IMPORT.findall("\n" + source):
        if origin.startswith(".") and package:
            with contextlib.suppress(ImportError):
                origin = importlib.util.resolve_name(origin, package)
        if origin and origin.partition(".")[0] not in packages:
            continue
        for name in re.findall(r"([\w.*]+)(?:\s+as\s+\w+)?", re.sub("#.*", "", listed)):
            if origin:
                yield f"{origin}.{name}" if _file_of(f"{origin}.{name}") else origin
            elif name.partition(".")[0] in packages:
                yield name


@functools.cache
def _file_of(module: str) -> str | None:
    """A module's source file, found without importing it."""
    top, *rest = module.split(".")
    for folder in getattr(sys.modules.get(top), "__path__", ()):
        base = os.sep.join([folder, *rest])  # noqa: PTH118
        for file in (f"{base}{os.sep}__init__.py", f"{base}.py"):
            if os.path.isfile(file):  # noqa: PTH113
                return file
    return None
