"""The matched filter for a camera: pair p is proportional to Σ counts · u_p(r) · exp(−2ipφ) over the lit pixels.

The polar sampler reads the image in a few overlapping zones of radius, and each mode weights a zone by its own u_p(r)
there. That leaves under 1% more noise than the exact weights would. Lengths are in pixels.
"""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.sampling.aperture import pixel_fringe_heights, pixel_roll_off
from oamflow.dsp.sampling.polar_sampler import PolarSampler, zones_at
from oamflow.numerics.ellipse import Ellipse
from oamflow.optics.beams.beam_types import LIT_MARGIN, Beam, PerfectVortex, annulus
from oamflow.optics.beams.ring_layout import RingLayout

_VORTEX_ZONE_HALF_WIDTH = 1.25  # In beam widths. A single zone of this size best matches a perfect vortex.
_ZONE_SPACING = 0.5  # In beam widths, for a Laguerre-Gauss beam.
_MIN_ZONE_SPACING = 1.5  # In pixels. Narrower zones would pick up the pixel grid.


class CameraMatchedFilter:
    """Estimates A_p · exp(iΔφ_p) from pixels that each read the mean intensity over their area.

    Odd harmonics are `modes` that end in a half. A Laguerre-Gauss beam is read only out to the radius `outer`.
    `stretch` is that of the ellipses that will be given.
    """

    def __init__(self, beam: Beam, modes: Array, outer: float = math.inf, stretch: complex = 0j) -> None:
        if isinstance(beam, PerfectVortex):
            knots = beam.radius + max(_VORTEX_ZONE_HALF_WIDTH * beam.width, _MIN_ZONE_SPACING) * np.array([-1, 0, 1])
        else:
            first, last = annulus(beam, modes, LIT_MARGIN + _ZONE_SPACING)
            last, spacing = min(last, outer), max(_ZONE_SPACING * beam.width, _MIN_ZONE_SPACING)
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
        #: [radius, mode]: the variance of an amplitude's real part, for unit variance in the pixels at each of `radii`.
        self.noise_gains = pixels[:, None] * (weights / response) ** 2 / 2

    def __call__(self, image: Array, ellipse: Ellipse) -> Array:
        """Convert one image [y, x] to complex64 amplitudes [mode], about the centre of `ellipse`."""
        return self._sampler(image, ellipse)


class LayoutMatchedFilter:
    """Estimates the modes of a `layout`, with a `CameraMatchedFilter` for each of its rings."""

    def __init__(self, outermost: PerfectVortex, layout: RingLayout, stretch: complex = 0j) -> None:
        self.rings = [
            CameraMatchedFilter(beam, layout.harmonics[part] / 2, stretch=stretch)
            for beam, part in zip(layout.beams(outermost), layout.parts, strict=True)
        ]
        self._scale = np.repeat(1 / layout.weights, layout.counts).astype(np.float32)

    def __call__(self, image: Array, ellipse: Ellipse) -> Array:
        """Convert one image [y, x] to complex64 amplitudes [mode], about the rings' common centre."""
        return np.asarray(np.concatenate([ring(image, ellipse) for ring in self.rings]) * self._scale)


def resolved_modes(outermost: PerfectVortex, layout: RingLayout) -> Array:
    """A mask [mode] of those whose fringes span at least two pixels, at the radius of their ring."""
    return np.asarray(layout.harmonics <= np.pi * outermost.radius * np.repeat(layout.radii, layout.counts))
