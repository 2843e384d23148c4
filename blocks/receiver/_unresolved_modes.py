"""Warn of the pair modes that an image's pixels do not resolve."""

from oamflow import Array, Batch, Block
from oamflow.dsp.calibration.faults import unresolved_modes


def with_unresolved_warnings(block: Block, batch: Batch, pairs: Array, lost: list[Array]) -> Array | Batch:
    """The amplitudes `pairs` [frame, mode] for a batch, with a warning tag on each frame that has `lost` modes.

    `lost` holds, for each frame, the modes that were given as 0. The block warns of them too.
    """
    tags = {}
    for number, modes in zip(batch.seq.tolist(), lost, strict=True):
        if len(modes):
            block.context.warn(warning := unresolved_modes(modes[0], modes[-1]))
            tag = batch.tags.get(number, {})
            tags[number] = {**tag, "warnings": [*tag.get("warnings", []), warning]}
    return Batch(pairs, batch.seq, batch.time, {**batch.tags, **tags}) if tags else pairs
