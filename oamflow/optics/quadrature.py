"""Points and weights for averaging over a pixel or a detector."""

import math

import numpy as np

from oamflow.core.stream import Array


def gauss(phase: float, most: int = 16) -> tuple[Array, Array]:
    """Nodes in (-½, ½), and weights that sum to 1, enough to average a wave that turns by `phase` radians."""
    nodes, weights = np.polynomial.legendre.leggauss(min(most, math.ceil(phase / 3 + math.sqrt(phase)) + 1))
    return nodes / 2, weights / 2
