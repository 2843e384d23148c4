"""The matched filter for a camera: each pair is Σ counts · u_p(r) · exp(−2ipφ), over every lit pixel.

The polar sampler reads the image in a few overlapping zones, and each mode takes them in proportion to its own
light there. That leaves under 1% more noise than the exact weights would. Lengths are in pixels.
"""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.sampling.aperture import pixel_fringe_heights, pixel_roll_off
from oamflow.dsp.sampling.polar_sampler import PolarSampler, zones_at
from oamflow.numerics.ellipse import Ellipse
from oamflow.optics.beams.beam_types import LIT_MARGIN, Beam, PerfectVortex, annulus

_HALF_BASE = 1.25  # In widths, of the one zone that is most like a perfect vortex's ring.
_SPACING = 0.5  # In widths, between the zones of any other beam.
_NARROWEST = 1.5  # In pixels. The grid would show in anything finer.


class CameraMatchedFilter:
    """Gives A · exp(iΔφ) for pixels that read the mean intensity over their area, from those within `outer`."""

    def __init__(self, beam: Beam, modes: Array, outer: float = math.inf, stretch: complex = 0j) -> None:
        if isinstance(beam, PerfectVortex):
            knots = beam.radius + max(_HALF_BASE * beam.width, _NARROWEST) * np.array([-1, 0, 1])
        else:
            first, last = annulus(beam, modes, LIT_MARGIN + _SPACING)
            last, spacing = min(last, outer), max(_SPACING * beam.width, _NARROWEST)
            knots = np.arange(last, min(first, last - spacing) - spacing, -spacing)[::-1]
        zones, peaks = zones_at(knots), np.maximum(knots[1:-1], 0.5)
        shares = beam.intensity(modes, peaks) * np.maximum(pixel_roll_off(modes / (np.pi * peaks[:, None])), 1e-3)
        shares = shares / np.maximum(shares.max(axis=0), 1e-300)
        shares[shares < 1e-3] = 0

        edges = np.linspace(max(knots[0], 0), knots[-1], max(256, 8 * len(zones)) + 1)
        self.radii = r = (edges[1:] + edges[:-1]) / 2
        weights, pixels = np.stack([zone.weight(r) for zone in zones], axis=1) @ shares, np.diff(np.pi * edges**2)
        response = pixels @ (weights * pixel_fringe_heights(beam, modes, r, 1.0)) / 4
        response[response < 1e-6 * beam.peak_intensity(modes)] = np.inf  # No light of that mode is read.
        self._sampler = PolarSampler(zones[::-1], 2 * modes, (shares / response)[::-1], 2 * modes[-1], stretch)
        #: [radius, mode]: what unit variance in the pixels at each of `r` adds to that of a mode's real part.
        self.noise_gains = pixels[:, None] * (weights / response) ** 2 / 2

    def __call__(self, image: Array, oval: Ellipse) -> Array:
        """[y, x] to [mode]."""
        return self._sampler(image, oval)
