"""The search for a gain, and the tracker, on values of known gain."""

import numpy as np
import pytest

from oamflow.dsp.modem import gain as gain_module
from oamflow.dsp.modem.gain import GainTracker, find_gain

RNG = np.random.default_rng
ORDERS = pytest.mark.parametrize("order", [2, 4, 8, 16])
SPANS = pytest.mark.parametrize("span", [(0.5, 1.5), (0, 1), (0.9, 1.1)])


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


def windows(levels, gains, noise):
    """32 frames of 128 modes for each gain. The noise is in steps between levels."""
    rng, shape = RNG(1), (32 * len(gains), 128)
    values = rng.choice(levels, shape) + rng.normal(0, noise * (levels[1] - levels[0]), shape)
    return np.float32(np.repeat(gains, 32)[:, None] * np.abs(values))


@pytest.mark.parametrize("order", [2, 4, 16])
@pytest.mark.parametrize("span", [(0.5, 1.5), (0, 1), (0.9, 1.1)])
@pytest.mark.parametrize("noise", [0, 0.15])
def test_a_jump_in_gain_is_followed_in_its_own_window(order, span, noise):
    levels, jumps = np.linspace(*span, order), [3, 1 / 3, 2, 0.5, 1.2, 0.9, 1.02, 0.99, 0.01, 100]
    gains = 37 * np.cumprod([1, *(factor for jump in jumps for factor in (1, jump))])
    found = GainTracker(levels)(values := windows(levels, gains, noise), 32)
    assert found == pytest.approx(gains, rel=0.1 * (levels[1] - levels[0]) / levels[-1])
    tracker = GainTracker(levels)
    assert np.array_equal(found, [tracker(window, 32)[0] for window in np.split(values, len(gains))])


@pytest.mark.parametrize("noise", [0, 0.1, 0.22])
def test_a_drifting_gain_is_searched_for_once(noise, monkeypatch):
    searches, levels, gains = [], np.array([0.5, 1.5]), 37 * 1.01 ** np.arange(20)
    monkeypatch.setattr(gain_module, "find_gain", lambda *args: searches.append(args) or find_gain(*args))
    assert GainTracker(levels)(windows(levels, gains, noise), 32) == pytest.approx(gains, rel=0.015)
    assert len(searches) == 1


@pytest.mark.parametrize("fault", [0, 18.5, 55.5, np.nan, np.inf])
def test_a_window_that_tells_nothing_keeps_the_gain(fault):
    values = windows(levels := np.array([0.5, 1.5]), [37] * 3, 0.05)
    values[32:64] = fault
    assert GainTracker(levels)(values, 32) == pytest.approx([37] * 3, rel=0.01)
