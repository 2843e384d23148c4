"""How radial integration weights a pixel by its radius. Lengths are in pixels.

A circle of radius r has only 2πr pixels, so it cannot hold harmonics above πr: what a transform finds
there is the pixel grid's alias of lower ones. If that alias is kept, the bright centre of a Laguerre-Gauss
beam puts an error of 0.03 in mode 128 and of 0.7 in mode 512. So a wide annulus is cut into zones, and each gives
only the harmonics that it can hold.
"""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler import Zone, square_side, zones_between

_RADIUS_RATIO = 1.25  # One zone's outer radius over that of the next zone inwards.
_MIN_RADIUS = 3.0


class AnnulusZones:
    """An annulus cut into `zones`, listed from the outside in, with the `highest` harmonic that each may give.

    Neighbours that both resolve every harmonic up to `band` are merged, if the polar sampler would bin them in squares
    of the same size.
    """

    def __init__(self, inner: float, outer: float, band: float) -> None:
        fade = min(2.0, (outer - inner) / 2)  # Hard edges would be jagged.
        #: The weight of the whole annulus.
        self.window = Zone(inner or -2, inner + fade if inner else -1, outer - fade, outer)
        edges, highest = [self.window[2:]], [math.inf]
        for step in range(1, math.floor(math.log(outer / max(inner, _MIN_RADIUS), _RADIUS_RATIO)) + 1):
            border = outer / _RADIUS_RATIO**step
            start, end = border - min(0.1 * border, 4.0), border + min(0.1 * border, 4.0)
            if start < self.window.rise_end or end > edges[-1][0]:
                continue
            beyond = max(inner, border / _RADIUS_RATIO - 4)
            if math.pi * border >= band and square_side(start, band) == square_side(beyond, band):
                highest[-1] = math.pi * border
            else:
                edges.append((start, end))
                highest.append(math.pi * border)
        self.zones, self.highest = zones_between([self.window[:2], *edges[::-1]])[::-1], np.array(highest)

    def weights(self, r: Array, harmonics: Array) -> Array:
        """The weight of each of `harmonics` at each of the radii `r`, as [radius, harmonic]."""
        return np.asarray(
            np.stack([zone.weight(r) for zone in self.zones], axis=1) @ (harmonics <= self.highest[:, None])
        )
