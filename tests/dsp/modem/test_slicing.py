"""Magnitudes and hard decisions, against NumPy."""

import numpy as np
import pytest

from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.slicing import magnitudes

RNG = np.random.default_rng


@pytest.mark.parametrize("size", [1e-30, 1e-18, 1, 1e18, 1e30])
def test_magnitudes_of_any_size(size):
    amplitudes = (size * RNG(0).normal(size=(7, 37, 2))).astype(np.float32).view(np.complex64)[..., 0]
    np.testing.assert_allclose(magnitudes(amplitudes), np.abs(amplitudes), rtol=3e-7)
    assert np.array_equal(magnitudes(amplitudes), [magnitudes(row[None])[0] for row in amplitudes])


@pytest.mark.parametrize("order", [2, 4, 8, 16])
def test_each_window_is_decided_at_its_own_gain(order):
    levels, gains, values = np.linspace(0.5, 1.5, order), np.array([1, 3, 0.5]), RNG(order).uniform(0, 3, (6, 101))
    ranks = np.abs(values[..., None] - np.repeat(gains, 2)[:, None, None] * levels).argmin(axis=2)
    pam = Constellation.pam(order)
    assert np.array_equal(pam.modulate_pam(pam.decide_pam(values, gains)), np.float32(levels[ranks]))
