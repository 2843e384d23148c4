"""The receiver's kernels, against plain statements of what they compute."""

import numpy as np
import pytest
from scipy import ndimage

from oamflow.dsp.demux import Demultiplexer
from oamflow.dsp.integrate import Annulus
from oamflow.dsp.interpolation import cubic_response, cubic_taps
from oamflow.dsp.orbits import Octants, Pixels, find_orbits
from oamflow.dsp.scan import CircularScan

IMAGES = np.random.default_rng(0).integers(0, 4096, (2, 90, 100), np.uint16)
CENTER = (51.3, 44.6)
Y, X = np.indices(IMAGES.shape[1:])
R, PHI = np.hypot(X - CENTER[0], Y - CENTER[1]), np.arctan2(Y - CENTER[1], X - CENTER[0])
CIRCLE = complex(*CENTER) + 40 * np.exp(2j * np.pi * np.arange(77) / 77)


def keys(d):
    d = np.abs(d)
    return np.select([d < 1, d < 2], [1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2])


def test_the_cubic_scan():
    expected = [[(image * keys(X - z.real) * keys(Y - z.imag)).sum() for z in CIRCLE] for image in IMAGES]
    assert CircularScan(R.shape, CENTER, 40, 77, cubic=True)(IMAGES) == pytest.approx(np.array(expected), abs=2e-3)


def test_the_nearest_pixel_scan():
    expected = [ndimage.map_coordinates(image, [CIRCLE.imag, CIRCLE.real], order=0) for image in IMAGES]
    assert np.array_equal(CircularScan(R.shape, CENTER, 40, 77, cubic=False)(IMAGES), expected)


def test_a_scan_never_reads_outside_the_frame():
    with pytest.raises(ValueError, match="leaves the frame"):
        CircularScan(R.shape, CENTER, 44, 77, cubic=True)


@pytest.mark.parametrize("frequency", [0.1, 0.3, 0.5])
def test_the_cubic_roll_off(frequency):
    x = np.arange(1000) / 1000
    first, weights = cubic_taps(x)
    wave = (weights * np.exp(2j * np.pi * frequency * (first[:, None] + np.arange(4) - x[:, None]))).sum(axis=1)
    assert cubic_response(np.array(frequency)) == pytest.approx(wave.mean(), abs=1e-6)


def restored(image, inner, outer):
    """Less the mean at each radius, by Bessel's interpolation between rings one pixel apart."""
    inside, rings = (inner <= R) & (outer > R), np.arange(inner, outer + 1)
    means = [np.average(image, weights=np.maximum(1 - abs(R - ring), 0) * inside) for ring in rings]
    second = np.diff(means, 2)
    ring, t = np.divmod(np.clip(R - inner, 0, outer - inner), 1)
    curvature = np.array([0, *(second[1:] + second[:-1]) / 2, 0, 0])[ring.astype(int)]
    return (image - np.interp(R, rings, means) + curvature * t * (1 - t) / 2) * inside


def test_radial_integration_is_the_transform_at_exact_angles():
    annulus, m = Annulus(R.shape, CENTER, 34, 42, 1024), np.arange(1, 60)
    weights = np.clip(np.minimum(R - 34, 42 - R) / 2, 0, 1)
    for image, profile, picture in zip(
        IMAGES, annulus.integrate(IMAGES, "mean", 0), annulus.restore(IMAGES, "mean", 0), strict=True
    ):
        plain = restored(image, 34, 42)
        exact = [np.average(plain * np.exp(-1j * k * PHI), weights=weights) for k in m]
        assert np.fft.rfft(profile)[m] / 1024 / np.sinc(m / 1024) ** 4 == pytest.approx(exact, abs=5e-3)
        assert picture == pytest.approx(plain, abs=1e-2)


def test_inner_pixels_do_not_alias_into_high_harmonics():
    image = np.float32(np.exp(-(((R - 8) / 3) ** 2)) * np.cos(4 * PHI))
    spectrum = np.abs(np.fft.rfft(Annulus(R.shape, CENTER, 0, 42, 1024).integrate(image[None], "mean", 0)[0]))[:120]
    exact = np.abs([np.sum(image * np.exp(-1j * k * PHI)) for k in range(120)])
    assert exact[20:].max() > 0.1 * exact[4]
    assert spectrum[20:].max() < 0.02 * spectrum[4]


@pytest.mark.parametrize("center", [(49.5, 44.5), (51.0, 45.0)], ids=["corner", "middle"])
@pytest.mark.parametrize("radii", [(0, 42.2), (30.2, 41.1)], ids=["disc", "annulus"])
@pytest.mark.parametrize("subtract", ["mean", "half_max"])
def test_a_symmetric_centre_gives_what_one_beside_it_does(center, radii, subtract):
    images = IMAGES * (np.hypot(X - center[0], Y - center[1]) > 1.9).astype(np.uint16)  # The centre has no azimuth.
    beside = (center[0] + 1e-9, center[1])
    assert [type(find_orbits(R.shape, each, *radii, 256)) for each in (center, beside)] == [Octants, Pixels]
    quick, plain = (Annulus(R.shape, each, *radii, 256) for each in (center, beside))
    assert quick.integrate(images, subtract, 7) == pytest.approx(plain.integrate(images, subtract, 7), abs=0.01)
    if subtract == "mean":  # A pixel half way between two rings may count towards the maximum of either.
        assert quick.restore(images, subtract, 7) == pytest.approx(plain.restore(images, subtract, 7), abs=0.01)


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.float64])
def test_the_kernels_read_any_type_of_pixel(dtype):
    images = (IMAGES // 16 - (0 if dtype == np.uint8 else 100.0)).astype(dtype)
    annulus, scan = Annulus(R.shape, (49.5, 44.5), 0, 42, 256), CircularScan(R.shape, CENTER, 40, 77, cubic=True)
    assert np.array_equal(annulus.integrate(images, "mean", 0), annulus.integrate(np.float32(images), "mean", 0))
    assert scan(images) == pytest.approx(scan(np.float32(images)), abs=1e-4)


def test_a_disc_keeps_the_low_harmonics_of_its_coarse_inner_zones():
    image = np.exp(-(((R - 9) / 3) ** 2)) * np.cos(8 * PHI + 1)
    profile = Annulus(R.shape, CENTER, 0, 42, 1024).integrate(np.float32([image]), "mean", 0)[0]
    exact = np.average(image * np.exp(-8j * PHI), weights=np.clip((42 - R) / 2, 0, 1))
    assert np.fft.rfft(profile)[8] / 1024 / np.sinc(8 / 1024) ** 4 == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("samples", [32, 48, 77, 96, 98, 1024, 3200, 2**15])
@pytest.mark.parametrize("step", [1, 2], ids=["half a turn", "a turn"])
def test_the_demultiplexer_is_a_fourier_transform(samples, step):
    rng = np.random.default_rng(samples)
    profiles, bins = rng.normal(size=(3, samples)), np.arange(step, samples // 2, step)[:300]
    response = rng.uniform(1, 2, len(bins))
    expected = np.fft.fft(profiles)[:, bins] * 4 / (samples * response)
    assert Demultiplexer(samples, bins, response)(profiles) == pytest.approx(expected, abs=2e-6)
