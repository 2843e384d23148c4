"""The circular scan, against interpolation written out in full."""

import numpy as np
import pytest
from scipy import ndimage

from random_images import CENTER, IMAGES, PHI, R, X, Y, keys, scan

CIRCLE = complex(*CENTER) + 40 * np.exp(2j * np.pi * np.arange(77) / 77)


def test_the_cubic_scan():
    expected = [[(image * keys(X - z.real) * keys(Y - z.imag)).sum() for z in CIRCLE] for image in IMAGES]
    assert scan(IMAGES) == pytest.approx(np.array(expected), abs=2e-3)


def test_the_nearest_pixel_scan():
    expected = [ndimage.map_coordinates(image, [CIRCLE.imag, CIRCLE.real], order=0) for image in IMAGES]
    assert np.array_equal(scan(IMAGES, cubic=False), expected)


def test_a_scan_never_reads_outside_the_frame():
    padded = np.full((3, *R.shape), np.nan)
    padded[1] = 5 + np.cos(2 * PHI)
    samples, angles = scan(padded[1:2], radius=47)[0], 2 * np.pi * np.arange(77) / 77
    whole = 47 * abs(np.sin(angles)) < 43  # Elsewhere both the sample and the one opposite are at the edge or beyond.
    assert np.isfinite(samples).all() and samples[whole] == pytest.approx(5 + np.cos(2 * angles[whole]), abs=1e-3)
