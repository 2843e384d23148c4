"""Keep costly geometry from one run to the next, in a process that runs many alike."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from oamflow.core.block import Block
from oamflow.core.stream import Spec, blank_batch

T = TypeVar("T")

_kept: dict[Any, tuple[list[Hashable], Any]] | None = None


def keep_between_runs() -> None:
    """Turn `reuse` on. Only for a process whose blocks all run in one thread, since they may then share."""
    global _kept
    _kept = _kept or {}


def warm_up(block: Block, spec: Spec) -> None:
    """Load a block's kernels before the stream starts. Among many short runs that would only waste a frame each."""
    if _kept is None:
        block.process(blank_batch(spec))


def reuse(make: Callable[..., T], *args: Any) -> T:
    """`make(*args)`, or its last result if that had equal arguments. No frame may depend on which."""
    if _kept is None:
        return make(*args)
    key: list[Hashable] = [arg.tobytes() if isinstance(arg, np.ndarray) else arg for arg in args]
    if make not in _kept or _kept[make][0] != key:
        _kept.pop(make, None)  # First, so that the two are never in memory together.
        _kept[make] = key, make(*args)
    result: T = _kept[make][1]
    return result
