"""An image's offset as a function of radius: known on rings one pixel apart, with a parabola from each to the next.

Straight lines would leave a ripple with a period of one pixel, which beats with the pixel grid.
A pixel lies `outward` of the way from its ring to the next.
"""

from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.kernel import inline, kernel


@kernel
def offset_curve(offsets: Array) -> Array:
    """Each ring's parabola, highest power first."""
    last = len(offsets) - 1
    curve = np.empty((last, 3), np.float32)
    for k in range(last):
        bend = (offsets[k - 1] - offsets[k] - offsets[k + 1] + offsets[k + 2]) / 4 if 0 < k < last - 1 else 0.0
        curve[k, 0], curve[k, 1], curve[k, 2] = bend, offsets[k + 1] - offsets[k] - bend, offsets[k]
    return curve


@inline
def between_rings(curve: Array, ring: Any, outward: Any) -> Any:
    return (curve[ring, 0] * outward + curve[ring, 1]) * outward + curve[ring, 2]


def ring_taps(rings: Array, outward: Array, count: int) -> list[Array]:
    """The same curve, as the weights of the rings from one before each pixel's own to two after it."""
    bend = outward * (outward - 1) / 4 * ((rings > 0) & (rings < count - 2))
    return [bend, 1 - outward - bend, outward - bend, bend]


@kernel
def excess(image: Array, pixels: Array, rings: Array, outward: Array, means: Array) -> Array:
    """For each ring, the most that a pixel stands above the mean at its own radius. `pixels` is [orbit, lane]."""
    curve, most = offset_curve(means), np.zeros_like(means)
    for i in range(len(pixels)):
        mean, nearest = between_rings(curve, rings[i], outward[i]), np.int64(rings[i]) + (outward[i] > 0.5)
        for lane in range(pixels.shape[1]):
            most[nearest] = max(most[nearest], np.float32(image[pixels[i, lane]]) - mean)
    return most
