"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. The order is fixed when a kernel is compiled, and no
# sum crosses frames, so a result does not depend on the batch. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk if there is anywhere to keep it."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))


def inline(function: F) -> F:
    """A piece of a kernel, compiled into its caller so that the caller's loop can vectorise."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))
