"""Keys' cubic interpolation, which the circular scan and sampled light share."""

import numpy as np

from oamflow.core.stream import Array


def cubic_taps(positions: Array) -> tuple[Array, Array]:
    """For each position, the first of the four samples round it, and their weights as [..., 4]."""
    below = np.floor(positions)
    d = np.abs((positions - below)[..., None] - np.arange(-1, 3))
    weights = np.where(d <= 1, (1.5 * d - 2.5) * d**2 + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2)
    return below.astype(np.int64) - 1, weights


def cubic_response(frequency: Array) -> Array:
    """What is left of a wave of so many cycles a sample, on average over the positions."""
    response: Array = np.sinc(frequency) ** 3 * (3 * np.sinc(frequency) - 2 * np.cos(np.pi * frequency))
    return response
