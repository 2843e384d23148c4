"""The restored image, against the same subtraction in NumPy."""

import numpy as np
import pytest

from oamflow.dsp.sampling.restored_image import restored_image
from random_images import IMAGES, ROUND, R


def restored(image, inner, outer):
    """Less the mean at each radius, by Bessel's interpolation between rings one pixel apart."""
    inside, rings = (inner <= R) & (outer > R), np.arange(inner, outer + 1)
    means = [np.average(image, weights=np.maximum(1 - abs(R - ring), 0) * inside) for ring in rings]
    second = np.diff(means, 2)
    ring, t = np.divmod(np.clip(R - inner, 0, outer - inner), 1)
    curvature = np.array([0, *(second[1:] + second[:-1]) / 2, 0, 0])[ring.astype(int)]
    return (image - np.interp(R, rings, means) + curvature * t * (1 - t) / 2) * inside


def test_the_restored_image():
    for image in IMAGES:
        assert restored_image(image, ROUND, 34, 42, "mean", 0) == pytest.approx(restored(image, 34, 42), abs=1e-2)
