"""The pixels of an annulus, in orbits: sets that lie alike, and so can share their geometry.

About the middle or the corner of a pixel, the grid has the eight symmetries of a square. An orbit is then
a pixel of the first octant and its seven images, which a kernel takes as the lanes of one vector.
About any other centre, each pixel is an orbit of its own.
"""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.kernel import kernel
from oamflow.dsp.polar import edge_distance, pixels_between

_BAND = 32  # Rows.


class Pixels:
    """Orbits of one pixel.

    Each has a radius `r` and an `azimuth`, and counts for a `share` of its lanes' pixels.
    Lane i of an orbit lies at the azimuth 2π·TURNS[i] + SENSES[i]·azimuth, and `azimuth` spans 1/lanes of a turn.
    """

    TURNS, SENSES = np.array([0.0]), np.array([1])

    def __init__(self, shape: tuple[int, ...], center: tuple[float, float], inner: float, outer: float) -> None:
        x, y = np.arange(shape[1]) - center[0], np.arange(shape[0]) - center[1]
        self._index, self.r, self.azimuth = pixels_between(x, y, inner, outer)
        self.share = np.ones(len(self.r))

    def pack(self, image: Array) -> Array:
        """The array from which a kernel reads an image's orbits. It is good until the next call."""
        return image.reshape(-1)

    def columns(self, orbits: Array) -> dict[str, Array]:
        """What a kernel needs in order to read these orbits from that array."""
        return {"start": self._index[orbits]}

    def pixels(self) -> Array:
        """Where in the flat image all are, as [orbit, lane]."""
        return self._index[:, None].astype(np.uint32)


class Octants(Pixels):
    """Orbits of eight. An image is packed as [y, x, quadrant], so an orbit is two pieces: at [y, x] and [x, y]."""

    TURNS, SENSES = np.array([0, 2, 0, 2, 1, 1, 3, 3]) / 4, np.array([1, -1, -1, 1, -1, 1, 1, -1])

    def __init__(self, shape: tuple[int, ...], center: tuple[float, float], inner: float, outer: float) -> None:
        steps = np.arange(center[0] % 1, outer)
        self._shape, self._side = shape, len(steps)
        self._nearest = np.array([[each + steps[0], each - steps[0]] for each in center], np.int64)
        index, r, azimuth = pixels_between(steps, steps, inner, outer)
        y, x = np.divmod(index, self._side)
        self._spans = np.searchsorted(index, np.arange(self._side + 1) * self._side)
        self._firsts = np.append(x, 0)[self._spans[:-1]]
        own = y <= x
        self._index, self.r, self.azimuth = index[own], r[own], azimuth[own]
        # A pixel on a diagonal or an axis is its own image.
        self.share = 0.5 ** ((x == y).astype(int) + (steps[x] == 0) + (steps[y] == 0))[own]
        self._packed = np.empty(0)

    def pack(self, image: Array) -> Array:
        if self._packed.dtype != image.dtype or not self._packed.size:
            self._packed = np.zeros((self._side, 4 * self._side), image.dtype)
        _pack(np.ascontiguousarray(image), self._nearest, self._firsts, self._spans, self._packed)
        return self._packed

    def columns(self, orbits: Array) -> dict[str, Array]:
        start, mirrored = 4 * self._pieces(self._index[orbits]).T
        return {"start": start, "mirrored": mirrored}

    def pixels(self) -> Array:
        (right, left), (down, up) = self._nearest
        y, x = np.divmod(self._pieces(self._index), self._side)
        lanes = [row * self._shape[1] + column for row in (down + y, up - y) for column in (right + x, left - x)]
        return np.stack(lanes, axis=2).reshape(-1, 8).astype(np.uint32)

    def _pieces(self, index: Array) -> Array:
        y, x = np.divmod(index, self._side)
        return np.stack([index, x * self._side + y], axis=1)


def find_orbits(
    shape: tuple[int, ...], center: tuple[float, float], inner: float, outer: float, samples: int
) -> Pixels:
    """The largest orbits that a profile of so many samples can use."""
    x, y = center
    symmetric = x % 1 == y % 1 in (0, 0.5) and samples % 8 == 0 and outer <= edge_distance(shape, center) + 0.5
    return (Octants if symmetric else Pixels)(shape, center, inner, outer)


@kernel
def _pack(image: Array, nearest: Array, firsts: Array, spans: Array, out: Array) -> np.uint8:
    """The result is of no use, but keeps the compiler from leaving out the reads that fill the cache."""
    right, left, down, up = nearest[0, 0], nearest[0, 1], nearest[1, 0], nearest[1, 1]
    seen = np.uint8(0)
    for y in range(len(out)):
        if y % _BAND == 0:  # Memory gives two long runs in half the time of the many short ones below.
            rows = min(_BAND, len(out) - y)
            for top in (down + y, up - y - rows + 1):
                band = image[top : top + rows].reshape(-1).view(np.uint8)
                for i in range(len(band)):
                    seen = np.uint8(seen | band[i])
        first, count = firsts[y], spans[y + 1] - spans[y]
        a, c, line = image[down + y, right + first :], image[up - y, right + first :], out[y, 4 * first :]
        b, d, last = image[down + y], image[up - y], np.uint64(left - first)
        for x in range(count):
            back = last - np.uint64(x)
            line[4 * x], line[4 * x + 1], line[4 * x + 2], line[4 * x + 3] = a[x], b[back], c[x], d[back]
    return seen
