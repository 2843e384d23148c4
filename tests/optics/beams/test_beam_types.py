import hcipy
import numpy as np
import pytest
from scipy import integrate

from helpers import UM, laguerre, pixels, synthesize
from oamflow.optics.beams.beam_types import LaguerreGauss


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


@pytest.mark.parametrize("z", [-1e-3, 1e-3])
def test_the_field_away_from_the_waist_is_the_waists_field_propagated(z):
    """Up to the Gouy phase. The wrong sign of curvature overlaps by only a quarter."""
    grid, modes = hcipy.make_pupil_grid(256, 400 * UM), np.array([5])
    r, phi = np.hypot(grid.x, grid.y), np.arctan2(grid.y, grid.x)
    at_waist, away = (LaguerreGauss(16 * UM, at, 633e-9).field(modes, r)[:, 0] * np.exp(5j * phi) for at in (0, z))
    path = hcipy.AngularSpectrumPropagator(grid, abs(z), num_oversampling=1)
    theirs = (path.forward if z > 0 else path.backward)(
        hcipy.Wavefront(hcipy.Field(at_waist, grid), 633e-9)
    ).electric_field
    power = np.vdot(theirs, theirs).real
    assert abs(np.vdot(theirs, away)) == pytest.approx(power, rel=1e-4)
    assert abs(np.vdot(theirs, away.conj() * np.exp(10j * phi))) < 0.25 * power
