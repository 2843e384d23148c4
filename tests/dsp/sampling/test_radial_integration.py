"""Radial integration, against the sum over pixels at their exact azimuths."""

import numpy as np
import pytest

from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from oamflow.dsp.sampling.restored_image import restored_image
from oamflow.numerics.ellipse import Ellipse
from random_images import IMAGES, PHI, R, X, Y, integrate, scan


def smoothstep(x):
    x = np.clip(x, 0, 1)
    return 3 * x**2 - 2 * x**3


def test_radial_integration_is_the_transform_at_exact_angles():
    """Of the image less some parabola about the centre, which only the pixel grid lets into these harmonics."""
    m, weights = np.arange(1, 60), smoothstep(np.minimum(R - 34, 42 - R) / 2)
    waves = weights.ravel() * np.exp(-1j * np.outer(m, PHI)) / (2 * np.pi * 38 * 6)
    lines = waves @ np.stack([np.ones(R.size), R.ravel() ** 2 / 38**2 - 1], axis=1)
    for image, profile in zip(IMAGES, integrate(IMAGES, 34, 42, 1024), strict=True):
        rest = waves @ image.ravel() - np.fft.rfft(profile)[m] / 1024 / np.sinc(m / 1024) ** 4
        line = np.linalg.lstsq(np.vstack([lines.real, lines.imag]), np.append(rest.real, rest.imag))[0]
        assert np.abs(rest - lines @ line).max() < 5e-3 and line[0] == pytest.approx(2048, rel=0.15)


@pytest.mark.parametrize("radii", [(34, 36), (30, 41.5), (0, 42)])
def test_an_offset_that_depends_on_the_radius_alone_does_not_leak(radii):
    """At 128 modes the offset is 256 times the size of one mode's harmonic."""
    harmonics = np.fft.rfft(integrate([256 * np.exp(-2 * ((R - 38) / 20) ** 2)], *radii, 512)[0])[:20] / 512
    assert np.abs(harmonics).max() < 0.01


def test_where_the_frame_cuts_the_annulus_the_opposite_side_stands_in():
    image = np.exp(-(((R - 30) / 5) ** 2)) * (100 + np.cos(6 * PHI + 1) + np.cos(40 * PHI))
    whole, cut = (np.fft.rfft(integrate([each], 18, 42, 512)[0])[:80] for each in (image, image[:60, :92]))
    assert np.abs(cut - whole).max() < 0.01 * np.abs(whole).max()


def test_inner_pixels_do_not_alias_into_high_harmonics():
    image = np.float32(np.exp(-(((R - 8) / 3) ** 2)) * np.cos(4 * PHI))
    spectrum = np.abs(np.fft.rfft(integrate([image], 0, 42, 1024)[0]))[:120]
    exact = np.abs([np.sum(image * np.exp(-1j * k * PHI)) for k in range(120)])
    assert exact[20:].max() > 0.1 * exact[4]
    assert spectrum[20:].max() < 0.02 * spectrum[4]


@pytest.mark.parametrize("center", [(49.5, 44.5), (51.0, 45.0)], ids=["corner", "middle"])
@pytest.mark.parametrize("radii", [(0, 42.2), (30.2, 41.1)], ids=["disc", "annulus"])
@pytest.mark.parametrize("subtract", ["mean", "half_max"])
def test_a_symmetric_centre_gives_what_one_beside_it_does(center, radii, subtract):
    image = IMAGES[0] * (np.hypot(X - center[0], Y - center[1]) > 1.9).astype(np.uint16)  # The centre has no azimuth.
    on, beside = (Ellipse(complex(*center) + step) for step in (0, 1e-9))
    annulus = RadialIntegrator(*radii, 256, np.inf)
    profiles = [np.fft.irfft(np.fft.rfft(annulus(image, each, subtract, 7))[:65], 256) for each in (on, beside)]
    assert profiles[0] == pytest.approx(profiles[1], abs=0.01)
    if subtract == "mean":  # A pixel half way between two rings may count towards the maximum of either.
        pictures = [restored_image(image, each, *radii, subtract, 7) for each in (on, beside)]
        assert pictures[0] == pytest.approx(pictures[1], abs=0.01)


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.float64])
def test_the_kernels_read_any_type_of_pixel(dtype):
    images = (IMAGES // 16 - (0 if dtype == np.uint8 else 100.0)).astype(dtype)
    assert np.array_equal(integrate(images, 0, 42, 256), integrate(np.float32(images), 0, 42, 256))
    assert scan(images) == pytest.approx(scan(np.float32(images)), abs=1e-4)


def test_a_disc_keeps_the_low_harmonics_of_its_coarse_inner_zones():
    image = np.exp(-(((R - 9) / 3) ** 2)) * np.cos(8 * PHI + 1)
    profile = integrate(np.float32([image]), 0, 42, 1024)[0]
    exact = np.average(image * np.exp(-8j * PHI), weights=smoothstep((42 - R) / 2))
    assert np.fft.rfft(profile)[8] / 1024 / np.sinc(8 / 1024) ** 4 == pytest.approx(exact, rel=2e-3)
