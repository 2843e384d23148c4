import numpy as np
import pytest
from scipy import integrate

from helpers import UM, laguerre, pixels, synthesize
from oamflow.optics.beams import LaguerreGauss


@pytest.mark.parametrize("p", [1, 171, 172, 785, 4096])
def test_every_laguerre_gauss_mode_has_the_same_power_and_peaks_at_its_ring(p):
    beam, r = LaguerreGauss(28 * UM, 0, 633e-9), np.linspace(0, 1500 * UM, 30_001)
    u = beam.intensity(np.array([p]), r)[:, 0]
    assert integrate.simpson(2 * np.pi * r * u, x=r) == pytest.approx(np.pi * (28 * UM) ** 2 / 2, rel=1e-6)
    assert r[u.argmax()] == pytest.approx(28 * UM * np.sqrt(p / 2), abs=r[1])


@pytest.mark.parametrize("z", [-1.5e-3, 1e-3])
def test_a_pair_at_z_is_its_field_at_the_waist_propagated(z):
    (x, y), p, waist, wavelength = pixels((320, 320)), 5, 20 * UM, 633e-9
    field = np.sqrt(laguerre(waist)(p, np.hypot(x, y))) * np.cos(p * np.arctan2(y, x) + 0.35)
    f = np.fft.fftfreq(320, UM)
    fresnel = np.exp(-1j * np.pi * wavelength * z * (f**2 + f[:, None] ** 2))
    expected = np.abs(np.fft.ifft2(np.fft.fft2(field) * fresnel)) ** 2
    ours = synthesize(np.ones((1, 1)), "intensity", beam="lg", waist=waist, z=z, modes=[p], phases=[0.7], grid_size=320)
    assert np.abs(ours.data[0] - expected).max() < 2e-3 * expected.max()
    assert np.abs(field**2 - expected).max() > 0.3 * expected.max()
