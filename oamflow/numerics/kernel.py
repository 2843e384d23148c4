"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from oamflow.core import compiling
from oamflow.numerics.kernel_cache import enable_cache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. The order is fixed when a kernel is compiled, and no
# sum crosses frames, so a result does not depend on the batch. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


class _Counter(event.Listener):  # type: ignore[misc]
    """Reports numba's compilations to `core.compiling`."""

    def on_start(self, started: Any) -> None:
        cache = getattr(started.data["dispatcher"], "_cache", caching.NullCache())
        compiling.record_start(cached=type(cache) is not caching.NullCache)

    def on_end(self, _: Any) -> None:
        compiling.record_end()


event.register("numba:compile", _Counter())


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk if there is anywhere to keep it."""
    compiled = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        enable_cache(compiled)
    return cast(F, compiled)


def inline(function: F) -> F:
    """A piece of a kernel, compiled into its caller so that the caller's loop can vectorise."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def helper(function: F) -> F:
    """A piece of a kernel that LLVM inlines, which is quicker to compile than `inline`.

    It counts no references to arrays, which in a short loop would cost more than the work. So it cannot make one.
    Python cannot call it.
    """
    return cast(F, numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))
