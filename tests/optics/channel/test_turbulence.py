"""Screens against theory, and propagation against HCIPy."""

import itertools
import math

import hcipy
import numpy as np
import pytest
from scipy import ndimage, special

from helpers import UM, amplitudes, laguerre, pixels, signal, synthesize, through, vortex
from oamflow.optics.beams.light import unpack
from oamflow.optics.channel.phase_screens import PhaseScreens, VonKarmanSpectrum
from oamflow.testing import run_block

WAVELENGTH = 633e-9
SMALL = {"radius": "100 um", "width": "12 um"}


def screens_of(light, seed=0, **parameters):
    return run_block("turbulence", light, parameters=parameters, output="screen", seed=seed)


def structure_function(phases, lags, axis):
    phases = np.moveaxis(phases, axis, 1)
    return np.array([np.mean((phases[:, lag:] - phases[:, :-lag]) ** 2) for lag in lags])


def von_karman(distance, r0, outer):
    x = 2 * np.pi * distance / outer
    return (
        0.17253 * (outer / r0) ** (5 / 3) * (1 - 2 ** (1 / 6) / math.gamma(5 / 6) * x ** (5 / 6) * special.kv(5 / 6, x))
    )


@pytest.mark.parametrize("outer", [math.inf, 3.0, 0.3])
@pytest.mark.parametrize("heading", [0, 1 + 0.5j], ids=["still", "in a wind"])
@pytest.mark.long
def test_the_structure_function_out_to_the_beams_diameter(outer, heading):
    """Without subharmonics Kolmogorov's would be short by more than half at the longest lag."""
    screens = PhaseScreens(VonKarmanSpectrum(0.1, outer), reach=0.5, cutoff=20)
    phases = np.stack([screens.phase([n], 0.1 * n * heading, heading) for n in range(500)])
    lags = np.array([8, 15, 30, 60])
    distances = lags * screens.pitch
    theory = 6.88 * (distances / 0.1) ** (5 / 3) if outer == math.inf else von_karman(distances, 0.1, outer)
    measured = (structure_function(phases, lags, 1) + structure_function(phases, lags, 2)) / 2
    assert measured == pytest.approx(theory, rel=0.08)


def test_the_inner_scale_makes_the_screen_smooth():
    """Well below l₀ the structure function grows as the square of the lag, not as its power 5/3."""
    screens = PhaseScreens(VonKarmanSpectrum(0.1, 0.3, inner=0.2), reach=0.4, cutoff=100)
    near, far = structure_function(np.stack([screens.phase([n]) for n in range(5)]), [1, 2], 1)
    assert far / near == pytest.approx(4, rel=0.01)


def test_the_strehl_ratio_sets_the_variance_over_the_beam():
    screens = screens_of(synthesize(amplitudes(1, 40), **SMALL), strehl=0.8, outer_scale="50 um")
    disc = np.hypot(*pixels(screens.spec.shape, screens.spec.meta["pitch"])) < 118 * UM
    assert screens.data[:, disc].var(axis=1).mean() == pytest.approx(1 / 0.8 - 1, rel=0.05)


def test_the_same_when_the_outer_scale_exceeds_the_beam():
    """One screen's variance then scatters by half, so it takes many."""
    screens = PhaseScreens(VonKarmanSpectrum(0.1, 1.6, inner=0.12).with_strehl(0.8, radius=0.5), reach=0.5, cutoff=10)
    disc = np.hypot(*pixels(screens.shape, screens.pitch)) < 0.5
    assert np.mean([screens.phase([n])[disc].var() for n in range(1000)]) == pytest.approx(1 / 0.8 - 1, rel=0.05)


def test_r0_and_strehl_agree_by_nolls_law():
    light, kolmogorov = synthesize(amplitudes(2, 1), **SMALL), {"outer_scale": None, "inner_scale": 0}
    by_strehl = screens_of(light, strehl=0.9, **kolmogorov)
    r0 = 236 * UM * (1.0299 / (1 / 0.9 - 1)) ** (3 / 5)
    assert by_strehl.spec.meta["r0"] == pytest.approx(r0, rel=0.003)
    assert np.abs(screens_of(light, r0=r0, **kolmogorov).data - by_strehl.data).max() < 0.01


def test_a_screen_lasts_for_every_frames_and_follows_the_seed():
    light = synthesize(amplitudes(2, 5), **SMALL)
    screens = screens_of(light, strehl=0.9, every=2).data
    assert [(a == b).all() for a, b in itertools.pairwise(screens)] == [True, False, True, False]
    assert (screens_of(light, strehl=0.9, every="never").data == screens[0]).all()
    assert (screens_of(light, seed=1, strehl=0.9, every=2).data != screens).mean() > 0.99


def test_frozen_flow_carries_the_screen_and_never_repeats_it():
    light = synthesize(amplitudes(2, 3), **SMALL)
    pitch = screens_of(light, strehl=0.8).spec.meta["pitch"]
    first, _, third = screens_of(light, strehl=0.8, wind=[3 * pitch, -pitch]).data
    assert np.abs(third[:-2, 6:] - first[2:, :-6]).max() < 1e-4
    screens = PhaseScreens(VonKarmanSpectrum(0.1, 0.2), reach=0.5, cutoff=20)  # The transform's period is 2.
    for heading, alike in ((0, 1), (1, 0)):
        here, there = (screens.phase([1], centre, heading).ravel() for centre in (0, 4))
        assert np.corrcoef(here, there)[0, 1] == pytest.approx(alike, abs=0.2)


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
    ours, screen = through("turbulence", light, **settings).data[0], screens_of(light, **settings)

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
