"""How radial integration weights a pixel by its radius. Lengths are in pixels.

A circle of radius r has only 2πr pixels, so it cannot hold harmonics above πr: what a transform finds
there is the pixel grid's alias of lower ones. Left in, the bright centre of a Laguerre-Gauss beam
spoils mode 128 by 0.03 and mode 512 by 0.7. So a wide annulus is cut into zones, and each zone gives
only the harmonics that it can hold.
"""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler import Zone, square_side, zones_between

_RATIO = 1.25  # Of one zone's outer radius to the next one's.
_SMALLEST = 3.0


class Zones:
    """The `zones` of an annulus from the outside in, and the `highest` harmonic of each.

    Those that hold every harmonic up to `band` are joined, as far as the sampler reads them alike.
    """

    def __init__(self, inner: float, outer: float, band: float) -> None:
        fade = min(2.0, (outer - inner) / 2)  # Hard edges would be jagged.
        #: The weight of the whole annulus.
        self.window = Zone(inner or -2, inner + fade if inner else -1, outer - fade, outer)
        edges, highest = [self.window[2:]], [math.inf]
        for step in range(1, math.floor(math.log(outer / max(inner, _SMALLEST), _RATIO)) + 1):
            border = outer / _RATIO**step
            start, end = border - min(0.1 * border, 4.0), border + min(0.1 * border, 4.0)
            if start < self.window.risen or end > edges[-1][0]:
                continue
            beyond = max(inner, border / _RATIO - 4)
            if math.pi * border >= band and square_side(start, band) == square_side(beyond, band):
                highest[-1] = math.pi * border
            else:
                edges.append((start, end))
                highest.append(math.pi * border)
        self.zones, self.highest = zones_between([self.window[:2], *edges[::-1]])[::-1], np.array(highest)

    def weights(self, r: Array, harmonics: Array) -> Array:
        """How much of each harmonic is kept at each radius, as [radius, harmonic]."""
        return np.asarray(
            np.stack([zone.weight(r) for zone in self.zones], axis=1) @ (harmonics <= self.highest[:, None])
        )
