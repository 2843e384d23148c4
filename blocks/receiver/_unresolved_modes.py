"""What the blocks that read images, or their profiles, share."""

import numpy as np

from oamflow import Array, Batch, Block, Spec, freeze
from oamflow.dsp.calibration.faults import unresolved_modes
from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from oamflow.numerics.ellipse import Ellipse


def load_sampler(images: Spec) -> None:
    """Compile the polar sampler's kernels for these images, or load them, before the stream starts."""
    RadialIntegrator(0, 4, 32, 16)(freeze(np.zeros((8, 8), images.dtype)), Ellipse(4 + 4j), "mean", 0)


def with_unresolved_warnings(block: Block, batch: Batch, pairs: Array, lost: list[Array]) -> Array | Batch:
    """A batch's `pairs`, with a warning on each frame for which some modes are `lost`, and so given as 0."""
    tags = {}
    for number, modes in zip(batch.seq.tolist(), lost, strict=True):
        if len(modes):
            block.context.warn(warning := unresolved_modes(modes[0], modes[-1]))
            tag = batch.tags.get(number, {})
            tags[number] = {**tag, "warnings": [*tag.get("warnings", []), warning]}
    return Batch(pairs, batch.seq, batch.time, {**batch.tags, **tags}) if tags else pairs
