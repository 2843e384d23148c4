"""The light behind a phase screen, against HCIPy's propagation, and the settings that are refused."""

import math

import hcipy
import numpy as np
import pytest
from scipy import ndimage

from helpers import UM, amplitudes, laguerre, pixels, signal, synthesize, through, vortex
from oamflow.optics.beams.light import unpack
from oamflow.testing import run_block

WAVELENGTH = 633e-9
SMALL = {"radius": "100 um", "width": "12 um"}


def curved(waist, z):
    """The field of the paper's Eq. 1."""
    rayleigh = np.pi * waist**2 / WAVELENGTH
    spot = waist * math.hypot(1, z / rayleigh)
    return lambda p, r: waist / spot * np.sqrt(laguerre(spot)(p, r)) * np.exp(1j * z / rayleigh * (r / spot) ** 2)


@pytest.mark.parametrize(
    ("beam", "field", "turbulence"),
    [
        (SMALL, lambda p, r: np.sqrt(vortex(100 * UM, 12 * UM)(p, r)), {"strehl": 0.8, "distance": 400e-6}),
        ({"beam": "lg", "waist": "20 um"}, curved(20 * UM, 0), {"r0": "25 um", "distance": 300e-6}),
        ({"beam": "lg", "waist": "16 um", "z": "1 mm"}, curved(16 * UM, 1e-3), {"strehl": 0.7, "distance": 300e-6}),
    ],
    ids=["pv", "lg", "lg past its waist"],
)
@pytest.mark.parametrize("coherent", [False, True], ids=["incoherent", "coherent"])
def test_propagation_agrees_with_hcipy(beam, field, turbulence, coherent):
    modes, shift = [1, 6, 45], (4 * UM, -7 * UM)
    light = synthesize(amplitudes(3, 1), modes=modes, phases=[1, 2, 4], coherent=coherent, **beam)
    light = through("channel", light, offset=shift)
    settings = {**turbulence, "grid_size": 320, "grid_pitch": 1.25 * UM}
    ours = through("turbulence", light, **settings).data[0]
    screen = run_block("turbulence", light, parameters=settings, output="screen", seed=0)

    grid = hcipy.make_pupil_grid(320, 400 * UM)
    x, y = grid.x - shift[0], grid.y - shift[1]
    places = np.array([y, x]) / screen.spec.meta["pitch"] + screen.spec.shape[0] // 2
    phase = ndimage.map_coordinates(screen.data[0], places, mode="nearest")
    path = hcipy.AngularSpectrumPropagator(grid, turbulence["distance"], num_oversampling=1)
    sent, clear, disturbed = unpack(light.data), [], []
    for p, power, delta, carrier in zip(modes, sent.amplitudes[0], sent.phases[0], sent.carriers[0], strict=True):
        pair = field(p, np.hypot(x, y)) * np.cos(p * np.arctan2(y, x) + delta / 2)
        clear.append(np.sqrt(power) * np.exp(1j * (carrier + delta / 2)) * pair)
        wavefront = path.backward(hcipy.Wavefront(hcipy.Field(clear[-1], grid), WAVELENGTH))
        wavefront.electric_field *= np.exp(1j * phase)
        disturbed.append(path.forward(wavefront).electric_field)
    before, theirs = (
        (np.abs(np.sum(each, axis=0)) ** 2 if coherent else np.sum(np.abs(each) ** 2, axis=0)).reshape(320, 320)
        for each in (clear, disturbed)
    )
    assert np.linalg.norm(theirs - before) > 0.08 * np.linalg.norm(before)
    assert np.linalg.norm(ours - theirs) < 0.005 * np.linalg.norm(theirs)
    assert ours.sum() == pytest.approx(before.sum(), rel=1e-3)


@pytest.mark.parametrize("beam", ["pv", "lg"])
@pytest.mark.parametrize(
    "settings", [{"strehl": 1 - 1e-9}, {"strehl": 0.8, "distance": 0}], ids=["no phase", "no path"]
)
def test_without_both_a_screen_and_a_path_the_intensity_stays(beam, settings):
    light = synthesize(amplitudes(4, 1), beam=beam, modes=[1, 40, 128, 500], phases="quadratic")
    clear, through_air = (
        signal(through("camera", each, bits=16)) for each in (light, through("turbulence", light, **settings))
    )
    errors = np.abs(through_air - clear)[0] / clear.max()
    assert errors[np.hypot(*pixels(errors.shape)) > 50 * UM].max() < 0.002
    assert errors.max() < 0.02  # A sum over circles is least exact on the axis.


def test_with_no_strength_the_light_stays_compact():
    light = synthesize(amplitudes(8))
    assert through("turbulence", light).spec == light.spec


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"strehl": 0.8, "r0": "1 mm"}, "choose one"),
        ({"strehl": 0.8, "grid_pitch": "5 um"}, "`grid_pitch` of 5 um under-samples"),
        ({"strehl": 0.5, "finest": "100 um"}, "`finest` under-samples the screen"),
        ({"strehl": 0.8, "distance": "9 cm"}, "a shorter `distance`"),
        ({"strehl": 0.8, "distance": "10 km"}, "a shorter `distance`"),
        ({"r0": "0.5 um"}, "too near its wavelength of 633 nm"),
    ],
)
def test_what_cannot_be_sampled_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        through("turbulence", synthesize(amplitudes(64)), **settings)


def test_a_coarse_screen_and_a_cut_beam_are_warned_of():
    light = synthesize(amplitudes(4, 1), **SMALL)
    assert not through("turbulence", light, strehl=0.8).warnings
    assert "under-samples the screen" in through("turbulence", light, strehl=0.8, finest="30 um").warnings[0]
    assert "raise `grid_size`" in through("turbulence", light, strehl=0.8, grid_size=50).warnings[0]


def test_sampled_light_has_no_fields():
    with pytest.raises(ValueError, match="put this block before"):
        through("turbulence", through("speckle", synthesize(amplitudes(4, 1), **SMALL), contrast=0.1), strehl=0.9)
