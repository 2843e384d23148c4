"""Test a block without the runtime."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamflow.core.stream import Array, Batch, Spec, read_only
from oamflow.graph.declarations import Recipe
from oamflow.graph.registry import BlockType, block_class
from oamflow.runtime.scheduling.block_caller import BlockCaller, Emitted

__all__ = ["Outcome", "run_block"]


@dataclass(frozen=True)
class Outcome:
    """What `run_block` returns: the spec and all the frames of one output, the block's result and its warnings."""

    spec: Spec | None
    batch: Batch | None
    result: dict[str, Any] | None
    warnings: list[str]

    @property
    def data(self) -> Array:
        """The output's frames."""
        assert self.batch is not None, "a sink has no output"
        return self.batch.data


def run_block(
    type: BlockType,
    /,
    *inputs: tuple[Spec, Array | Batch] | Outcome,
    parameters: Mapping[str, Any] | None = None,
    output: str | None = None,
    seed: int = 0,
) -> Outcome:
    """Run a block on whole inputs, then a fresh one frame by frame, and assert that they agree.

    Each input is a spec with its frames, or another block's outcome, in the order of the ports.
    A source has to end by itself. `output` names a port other than the first.

    >>> bits = run_block("bit_source", parameters={"text": "A", "bits_per_frame": 4})
    >>> run_block("pam_mapper", bits).data
    array([[0.5, 1.5, 0.5, 0.5],
           [0.5, 0.5, 0.5, 1.5]], dtype=float32)
    """
    cls = block_class(type)
    recipe = Recipe("block", type, cls, dict(parameters or {}), None, "")
    streams = {port.name: _stream(source) for port, source in zip(cls.inputs[: len(inputs)], inputs, strict=True)}
    port = output or next((port.name for port in cls.outputs), None)
    whole, single = (
        _run(BlockCaller(recipe.build(seed, {port} if port else set())), streams, port, size) for size in (2**12, 1)
    )
    np.testing.assert_equal(_content(single), _content(whole), err_msg="frame by frame differs from whole")
    return whole


def _stream(source: tuple[Spec, Array | Batch] | Outcome) -> tuple[Spec, Batch]:
    spec, frames = (source.spec, source.batch) if isinstance(source, Outcome) else source
    assert spec is not None and frames is not None, "a sink has no output"
    if not isinstance(frames, Batch):
        frames = Batch(frames, np.arange(len(frames)), np.zeros(len(frames), np.int64))
    data = np.array(frames.data, spec.dtype, order="C")
    assert data.shape[1:] == spec.shape, f"an array of shape {data.shape} is not a batch of {spec}"
    return spec, read_only(Batch(data, frames.seq.copy(), np.array(frames.time), frames.tags))


def _run(caller: BlockCaller, streams: dict[str, tuple[Spec, Batch]], port: str | None, size: int) -> Outcome:
    context = caller.block.context
    batches: list[Batch] = []

    def keep(emitted: Emitted) -> None:
        batches.extend(batch.with_data(batch.data.copy()) for _, batch in emitted)

    try:
        caller.configure({name: spec for name, (spec, _) in streams.items()})
        caller.open()
        size = min(size, caller.block.max_batch or size)
        seq = next((batch.seq for _, batch in streams.values()), None)
        while seq is None and not context._finished:
            keep(caller.read(size))
        for start in range(0, 0 if seq is None else len(seq), size):
            if not context._finished:
                keep(caller.process({name: batch[start : start + size] for name, (_, batch) in streams.items()}))
        keep(caller.flush(None))
    finally:
        caller.close()
    if not context._failure:
        caller.commit(if_empty=True)
    if context._failure:
        raise ValueError(context._failure)
    spec = caller.specs[port] if port else None
    batch = Batch.concatenate(batches or [Batch.empty(spec)]) if spec else None
    return Outcome(spec, batch, caller.result, context._warnings)


def _content(outcome: Outcome) -> dict[str, Any]:
    batch = outcome.batch
    frames = {} if batch is None else {"data": batch.data, "seq": batch.seq, "tags": dict(batch.tags)}
    return {**frames, "result": outcome.result}
