"""The statistics of phase screens, against theory."""

import itertools
import math

import numpy as np
import pytest
from scipy import special

from helpers import UM, amplitudes, pixels, synthesize
from oamflow.optics.channel.phase_screens import PhaseScreens, VonKarmanSpectrum
from oamflow.testing import run_block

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
