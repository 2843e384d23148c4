"""Two images of random counts, their polar coordinates, and the two ways to take a profile from them."""

import numpy as np

from oamflow.dsp.sampling.circular_scan import CircularScan
from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from oamflow.numerics.ellipse import Ellipse

IMAGES = np.random.default_rng(0).integers(0, 4096, (2, 90, 100), np.uint16)
CENTER = (51.3, 44.6)
ROUND = Ellipse(complex(*CENTER))
Y, X = np.indices(IMAGES.shape[1:])
R, PHI = np.hypot(X - CENTER[0], Y - CENTER[1]), np.arctan2(Y - CENTER[1], X - CENTER[0])


def keys(d):
    d = np.abs(d)
    return np.select([d < 1, d < 2], [1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2])


def scan(images, oval=ROUND, radius=40, cubic=True):
    scanner = CircularScan(radius, 77, cubic)
    return np.array([scanner.read(image, oval) for image in images])


def integrate(images, inner, outer, samples, oval=ROUND):
    annulus = RadialIntegrator(inner, outer, samples, np.inf)
    return np.array([annulus(image, oval, "mean", 0) for image in images])
