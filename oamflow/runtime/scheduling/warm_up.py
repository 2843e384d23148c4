"""Load a block's compiled kernels before the stream starts, so that no frame waits for them or is lost."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any

from oamflow.core.block import Block
from oamflow.core.hooks import has_hook
from oamflow.core.reuse import is_keeping
from oamflow.core.stream import Spec, blank_batch
from oamflow.graph.specs import call_with_inputs

_warmed: set[Hashable] = set()


def warm_up(block: Block, inputs: Mapping[str, Spec]) -> None:
    """Call an open block's `warm_up` hook, if it has one, with one frame of zeros for each of its `inputs`.

    The hook runs on a shallow copy of the block, with a context of its own. So the attributes that it sets, its
    warnings and its output are all discarded. A process that runs many short trials warms each kind of block once.
    """
    kind = type(block), *((spec.kind, spec.dtype) for spec in inputs.values())
    if not has_hook(type(block), "warm_up") or (is_keeping() and kind in _warmed):
        return
    stand_in: Any = copy.copy(block)
    stand_in.context = block.context._scratch_copy()
    call_with_inputs(stand_in.warm_up, stand_in, {port: blank_batch(spec) for port, spec in inputs.items()})
    if is_keeping():
        _warmed.add(kind)
