"""Small stand-in work for the `warm_up` hooks of the blocks that read images: a blank frame shows them no beam."""

from typing import Any

import numpy as np

from oamflow import freeze
from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from oamflow.numerics.ellipse import Ellipse


def sample_small_image(dtype: np.dtype[Any]) -> None:
    """Run the polar sampler on a tiny image of this type, which loads its kernels."""
    RadialIntegrator(0, 4, 32, 16)(freeze(np.zeros((8, 8), dtype)), Ellipse(4 + 4j), "mean", 0)
