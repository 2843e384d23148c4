"""The decorators that compile hot loops with numba: `kernel` for a loop, and `inline` or `helper` for its parts."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from oamflow.core import compiling
from oamflow.numerics.kernel_cache import enable_cache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. The order is fixed when a kernel is compiled, and no
# sum crosses frames, so a result does not depend on the batch. NaN and infinity keep their meaning.
# numba sorts the operands of a whole-array expression by name, so renaming one can change the last bit of a sum.
_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


class _CompilationListener(event.Listener):  # type: ignore[misc]
    """Reports numba's compilations to `core.compiling`."""

    def on_start(self, started: Any) -> None:
        cache = getattr(started.data["dispatcher"], "_cache", caching.NullCache())
        compiling.record_start(cached=type(cache) is not caching.NullCache)

    def on_end(self, _: Any) -> None:
        compiling.record_end()


event.register("numba:compile", _CompilationListener())


def kernel(function: F) -> F:
    """Compile a function on its first call, and cache the machine code on disk if some folder can be written."""
    compiled = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        enable_cache(compiled)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a function into each kernel that calls it, so that the caller's loop can be vectorised."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def helper(function: F) -> F:
    """Like `inline`, but inlined by LLVM and not by numba, which is quicker to compile.

    Reference counting is off, since in a short loop it would cost more than the work. So a helper cannot allocate an
    array. Only kernels can call it, not Python.
    """
    return cast(F, numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))
