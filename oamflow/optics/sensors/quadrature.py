"""Averaging over a pixel or a detector."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.optics.beams.beam_types import Beam


def gauss(phase: float, most: int = 16) -> tuple[Array, Array]:
    """Nodes in (-½, ½), and weights that sum to 1, enough to average a wave that turns by `phase` radians."""
    nodes, weights = np.polynomial.legendre.leggauss(min(most, math.ceil(phase / 3 + math.sqrt(phase)) + 1))
    return nodes / 2, weights / 2


def pair_means(beam: Beam, modes: Array, origins: Array, points: Array, shares: Array) -> tuple[Array, Array]:
    """The means of u_p(r) and of u_p(r) exp(2ipφ) over `points` from each origin, as [origin, mode].

    Positions are x + iy from the beam's centre. Keep them near azimuth 0, where single precision is enough.
    """
    offsets = np.zeros((len(origins), len(modes)), np.float32)
    fringes = np.zeros(offsets.shape, np.complex64)
    for point, share in zip(points, shares, strict=True):
        light = (share * beam.intensity(modes, np.abs(origins + point))).astype(np.float32)
        shift = np.outer(2 * np.angle(origins + point), modes).astype(np.float32)
        offsets += light
        fringes.real += light * np.cos(shift)
        fringes.imag += light * np.sin(shift)
    return offsets, fringes
