"""Small stand-in work for the `warm_up` hooks of the blocks that read images: a blank frame shows them no beam."""

import functools
from typing import Any

import numpy as np

from oamflow import Array, freeze
from oamflow.dsp.calibration.beam.search import SearchResult
from oamflow.dsp.calibration.beam.tracker import BeamTracker
from oamflow.dsp.calibration.pixels.correction import halve_cells
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from oamflow.numerics.ellipse import Ellipse
from oamflow.optics.beams.beam_types import PerfectVortex


def sample_small_image(dtype: np.dtype[Any]) -> None:
    """Run the polar sampler on a tiny image of this type, which loads its kernels."""
    RadialIntegrator(0, 4, 32, 16)(freeze(np.zeros((8, 8), dtype)), Ellipse(4 + 4j), "mean", 0)


@functools.cache
def track_small_beam(dtype: np.dtype[Any]) -> None:
    """Search for a ring in a small image of this type and then follow it, which loads the tracker's kernels."""
    r = np.abs(np.add.outer(1j * np.arange(-60, 60), np.arange(-60, 60)))
    counts, beam = (100 * np.exp(-(((r - 30) / 12) ** 2))).clip(0, 70).astype(dtype), PerfectVortex(30.0, 32.0)
    counts[60, 105] = 120  # A spike, so that the kernels that remove one run too.

    def geometry_for(image: Array, found: SearchResult, changed: bool) -> Geometry:
        if found.rings:
            found.rings.slope()  # A calibration needs this when it fits the beam's shape.
        return Geometry(60 + 60j, 0j, beam, 0.0, 56.0, None)

    tracker = BeamTracker(CameraSensor(r < 0), geometry_for, None, fixed=False)
    for _ in range(2):
        tracker(freeze(counts), np.zeros(r.shape, np.float32), whole=True)
    halve_cells(np.zeros((2, 2), np.float32))
