"""How radial integration weights a pixel by its radius. Lengths are in pixels.

A circle of radius r has only 2πr pixels, so it cannot hold harmonics above πr: what a transform finds
there is the pixel grid's alias of lower ones. Left in, the bright centre of a Laguerre-Gauss beam
spoils mode 128 by 0.03 and mode 512 by 0.7. So a wide annulus is cut into zones, and each zone gives
only the harmonics that it can hold.
"""

import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array

_RATIO = 1.25  # Of one zone's outer radius to the next one's.
_SMALLEST = 3.0


@dataclass(frozen=True)
class Zones:
    """The zones of an annulus, from the outside in."""

    inner: float
    outer: float

    @property
    def borders(self) -> Array:
        count = math.floor(math.log(self.outer / max(self.inner, _SMALLEST), _RATIO))
        return self.outer / _RATIO ** np.arange(1, max(count, 0) + 1)

    @property
    def highest(self) -> Array:
        """Each zone's highest harmonic."""
        return np.concatenate([[np.inf], np.pi * self.borders])

    def window(self, r: Array) -> Array:
        """The annulus itself. Its edges fade over two pixels, since hard ones would be jagged."""
        depth = np.minimum(self.outer - r, r - self.inner) if self.inner else self.outer - r
        return np.asarray(np.clip(depth / min(2.0, (self.outer - self.inner) / 2), 0, 1))

    def split(self, r: Array) -> tuple[Array, Array]:
        """For each radius a zone, and the share that goes to the next zone in, since neighbours fade too."""
        borders = self.borders
        if not len(borders):
            return np.zeros(len(r), np.int64), np.zeros(len(r))
        fade = np.minimum(0.1 * borders, 4.0)
        edges = np.stack([borders - fade, borders + fade], axis=1)[::-1].ravel()
        levels = (np.arange(len(borders))[:, None] + [1, 0])[::-1].ravel()
        zone, x = np.divmod(np.interp(r, edges, levels), 1)
        return zone.astype(np.int64), x * x * (3 - 2 * x)

    def weights(self, r: Array, harmonics: Array) -> Array:
        """How much of each harmonic is kept at each radius, within the window, as [radius, harmonic]."""
        zone, inward = self.split(r)
        kept = harmonics <= np.append(self.highest, 0)[:, None]
        return np.asarray((1 - inward)[:, None] * kept[zone] + inward[:, None] * kept[zone + 1])
