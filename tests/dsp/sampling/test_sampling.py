"""The receiver's kernels, against plain statements of what they compute."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

from oamflow.dsp.sampling.circular_scan import CircularScan
from oamflow.dsp.sampling.demux import Demultiplexer
from oamflow.dsp.sampling.polar_sampler import PolarSampler, Zone, square_side
from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from oamflow.dsp.sampling.restored_image import restored_image
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.interpolation import cubic_response
from scenes import polar

IMAGES = np.random.default_rng(0).integers(0, 4096, (2, 90, 100), np.uint16)
CENTER = (51.3, 44.6)
ROUND = Ellipse(complex(*CENTER))
Y, X = np.indices(IMAGES.shape[1:])
R, PHI = np.hypot(X - CENTER[0], Y - CENTER[1]), np.arctan2(Y - CENTER[1], X - CENTER[0])
CIRCLE = complex(*CENTER) + 40 * np.exp(2j * np.pi * np.arange(77) / 77)


def keys(d):
    d = np.abs(d)
    return np.select([d < 1, d < 2], [1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2])


def smoothstep(x):
    x = np.clip(x, 0, 1)
    return 3 * x**2 - 2 * x**3


def scan(images, oval=ROUND, radius=40, cubic=True):
    scanner = CircularScan(radius, 77, cubic)
    return np.array([scanner.read(image, oval) for image in images])


def integrate(images, inner, outer, samples, oval=ROUND):
    annulus = RadialIntegrator(inner, outer, samples, np.inf)
    return np.array([annulus(image, oval, "mean", 0) for image in images])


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


@pytest.mark.parametrize("frequency", [0.1, 0.3, 0.5])
def test_the_cubic_roll_off(frequency):
    distances = np.arange(-1, 3) - np.arange(1000)[:, None] / 1000
    wave = (keys(distances) * np.exp(2j * np.pi * frequency * distances)).sum(axis=1)
    assert cubic_response(np.array(frequency)) == pytest.approx(wave.mean(), abs=1e-6)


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


def test_radial_integration_is_the_transform_at_exact_angles():
    """Of the image less some parabola about the centre, which only the pixel grid lets into these harmonics."""
    m, weights = np.arange(1, 60), smoothstep(np.minimum(R - 34, 42 - R) / 2)
    waves = weights.ravel() * np.exp(-1j * np.outer(m, PHI)) / (2 * np.pi * 38 * 6)
    lines = waves @ np.stack([np.ones(R.size), R.ravel() ** 2 / 38**2 - 1], axis=1)
    for image, profile in zip(IMAGES, integrate(IMAGES, 34, 42, 1024), strict=True):
        rest = waves @ image.ravel() - np.fft.rfft(profile)[m] / 1024 / np.sinc(m / 1024) ** 4
        line = np.linalg.lstsq(np.vstack([lines.real, lines.imag]), np.append(rest.real, rest.imag))[0]
        assert np.abs(rest - lines @ line).max() < 5e-3 and line[0] == pytest.approx(2048, rel=0.15)


@pytest.mark.parametrize("oval", [0, 0.03, 0.6])
@pytest.mark.parametrize(("inner", "band", "side"), [(1, 12, 1), (9, 40, 1), (60, 150, 2), (170, 90, 4)])
def test_the_sampler_about_any_centre_and_oval(inner, band, side, oval):
    shape, center, k = (500, 560), (281.37, 243.81), np.arange(1, band + 1)
    r, phi = polar(shape, center, oval, along=0.4)
    r *= np.sqrt(1 + oval)
    zone, stretch = Zone(inner, inner + 5, inner + 12, inner + 20), np.log1p(oval) / 2 * np.exp(0.8j)
    image = np.random.default_rng(inner).normal(size=shape) * (abs(r - inner - 9) < 5)  # Dark at the edges' middles.
    image += np.where(abs(r - inner - 10) > 10.1, np.nan, 0)
    lit = np.nan_to_num(image) != 0
    exact = np.exp(-1j * np.outer(k, phi[lit])) @ (image * zone.weight(r))[lit]
    sampler = PolarSampler([zone], k, np.ones((1, band)), band, stretch)
    assert square_side(inner, band) == side
    assert np.abs(sampler(image, Ellipse(complex(*center), stretch)) - exact).max() < 1e-3 * np.sqrt(lit.sum())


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


@pytest.mark.parametrize("samples", [32, 48, 77, 96, 98, 1024, 3200, 2**15])
@pytest.mark.parametrize("step", [1, 2], ids=["half a turn", "a turn"])
def test_the_demultiplexer_is_a_fourier_transform(samples, step):
    rng = np.random.default_rng(samples)
    profiles, bins = rng.normal(size=(3, samples)), np.arange(step, samples // 2, step)[:300]
    response = rng.uniform(1, 2, len(bins))
    expected = np.fft.fft(profiles)[:, bins] * 4 / (samples * response)
    assert Demultiplexer(samples, bins, response)(profiles) == pytest.approx(expected, abs=2e-6)


@pytest.mark.long
def test_the_sampler_at_the_vector_width_that_this_processor_does_not_use(tmp_path):
    script = "import sys, pytest; from oamflow.dsp import simd; simd.HAS_SIXTEEN_LANES ^= True; sys.exit(pytest.main())"
    command = [sys.executable, "-c", script, __file__, "-k", "any_centre or cuts_the_annulus", "-p", "no:cacheprovider"]
    result = subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True)
    assert result.returncode == 0 and list(tmp_path.rglob("sweep*")), result.stdout.decode()
