"""Averages over the area of a pixel or a detector, by Gauss-Legendre quadrature."""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.optics.beams.beam_types import Beam


def gauss_legendre(phase: float, max_nodes: int = 16) -> tuple[Array, Array]:
    """Nodes in (-½, ½) and weights that sum to 1: enough to average a wave whose phase changes by `phase` radians."""
    nodes, weights = np.polynomial.legendre.leggauss(min(max_nodes, math.ceil(phase / 3 + math.sqrt(phase)) + 1))
    return nodes / 2, weights / 2


def pair_means(beam: Beam, modes: Array, origins: Array, points: Array, shares: Array) -> tuple[Array, Array]:
    """The means of u_p(r) and of u_p(r) exp(2ipφ) over an area at each of `origins`. Both are [origin, mode].

    The area is given by quadrature `points`, relative to the origin, and their weights `shares`. Origins are x + iy
    from the beam's centre. Keep them near azimuth 0, where single precision is enough for the phase 2pφ.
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
