import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.gain import find_gain

ORDERS = pytest.mark.parametrize("order", [2, 4, 8, 16])
SPANS = pytest.mark.parametrize("span", [(0.5, 1.5), (0, 1), (0.9, 1.1)])


@ORDERS
def test_labels(order):
    levels = np.linspace(0, 1, order)
    natural, gray = (Constellation.pam(order, (0, 1), gray).decide_pam(levels[:, None]) for gray in (False, True))
    assert [int("".join(map(str, bits)), 2) for bits in natural] == list(range(order))
    assert (np.abs(np.diff(gray.astype(int), axis=0)).sum(axis=1) == 1).all()
    assert len(np.unique(gray, axis=0)) == order


@ORDERS
@given(st.booleans(), st.floats(0.01, 100), st.integers(0, 99))
def test_bits_come_back_through_any_error_under_half_a_step(order, gray, gain, seed):
    pam, rng = Constellation.pam(order, gray=gray), np.random.default_rng(seed)
    bits = rng.integers(0, 2, (3, 24), np.uint8)
    sent = pam.modulate_pam(bits)
    assert np.array_equal(
        pam.decide_pam(gain * (sent + rng.uniform(-0.49, 0.49, sent.shape) / (order - 1)), gain), bits
    )


@ORDERS
@SPANS
@pytest.mark.parametrize("skew", [0, 3], ids=["even", "lopsided"])
@pytest.mark.parametrize("noise", [0, 0.15])
def test_the_gain_is_found(order, span, skew, noise):
    levels, rng = np.linspace(*span, order), np.random.default_rng(order)
    odds = np.exp(-skew * np.linspace(0, 1, order))
    sent = rng.choice(levels, 4096, p=odds / odds.sum())
    gain, unambiguous = find_gain(37 * np.abs(sent + rng.normal(0, noise * (levels[1] - levels[0]), 4096)), levels, 1.0)
    assert unambiguous
    assert gain == pytest.approx(37, rel=0.1 * (levels[1] - levels[0]) / levels[-1])


def test_the_gain_is_unbiased_in_heavy_noise():
    rng, levels = np.random.default_rng(0), np.array([0.5, 1.5])
    assert find_gain(np.abs(rng.choice(levels, 50_000) + rng.normal(0, 0.3, 50_000)), levels, 9.0)[0] == pytest.approx(
        1, abs=0.02
    )


@SPANS
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_one_level_alone_keeps_the_gain_that_was_known(span, level, noise):
    values = 2 * np.abs(span[level] + np.random.default_rng(0).normal(0, noise, 2000))
    gain, unambiguous = find_gain(values, np.array(span, float), previous=2.0)
    assert gain == pytest.approx(2, rel=0.01)
    assert not unambiguous or span[0] == 0
