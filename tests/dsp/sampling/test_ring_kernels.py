"""The ring receiver's kernels, against NumPy."""

import numpy as np
import pytest

from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.detector_ring import RingCalibrator
from oamflow.dsp.calibration.findings import RingFindings
from oamflow.dsp.modem import gain as gain_module
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.gain import GainTracker, find_gain
from oamflow.dsp.modem.slicing import magnitudes
from oamflow.dsp.sampling.demux import Demultiplexer

RNG = np.random.default_rng


@pytest.mark.parametrize("samples", [34, 256, 513, 775, 1000, 1024, 1056, 1088, 2048, 3200])
@pytest.mark.parametrize("kind", ["low", "even", "band", "any", "one"])
def test_any_bins_of_any_length_are_the_same_in_every_batch(samples, kind):
    rng, eighth = RNG(samples), np.arange(1, samples // 8)
    bins = {
        "low": eighth,
        "even": 2 * eighth,
        "band": eighth + samples // 3,
        "any": rng.integers(0, 2 * samples, 50),
        "one": np.array([16]),
    }[kind]
    profiles, response = rng.normal(size=(5, samples)), rng.uniform(1, 2, len(bins))
    expected = np.fft.fft(profiles)[:, bins % samples] * 4 / (samples * response)
    profiles[2] = np.nan
    demultiplex = Demultiplexer(samples, bins, response)
    pairs = demultiplex(profiles)
    assert pairs[[0, 1, 3, 4]] == pytest.approx(expected[[0, 1, 3, 4]], abs=2e-6)
    assert np.array_equal(pairs[3:4], demultiplex(profiles[3:4]))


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


def calibrator(count, dead=(), full=True, ceiling=None):
    gains, offsets = np.float32(RNG(count).uniform([[0.5], [0]], [[2], [9]], (2, count)))
    known = RingFindings(detectors=count, dead=list(dead), gains=gains.tolist(), offsets=offsets.tolist())
    return RingCalibrator(known, full, True, ceiling), gains, offsets


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize("full", [True, False])
def test_counts_are_corrected_and_dead_detectors_stood_in_for(dtype, full):
    calibrate, gains, offsets = calibrator(70, [3, 20, 55, 69], full)
    counts = RNG(0).integers(50, 200, (5, 70)).astype(dtype)
    expected = (np.float32(counts) - offsets) / gains
    live = np.delete(np.arange(70), [3, 20, 55, 69])
    filled = np.array([np.interp(np.arange(70), live, frame[live], period=70) for frame in expected])
    light, tags = calibrate(counts)
    assert np.array_equal(light[:, live], expected[:, live])
    assert light[:, [3, 20, 55, 69]] == pytest.approx(filled[:, [38, 55, 20, 34] if full else [3, 20, 55, 69]])
    assert not tags


@pytest.mark.parametrize("count", [70, 71])
@pytest.mark.parametrize("ceiling", [None, 4095])
@pytest.mark.parametrize("batches", [1, 7])
def test_each_warning_comes_in_its_own_frame(count, ceiling, batches):
    calibrate, _, offsets = calibrator(count, [3, 4], ceiling=ceiling)
    counts = RNG(0).uniform(100, 200, (7, count))
    counts[0, 3:5] = 4095, np.nan
    counts[1, 10:12] = counts[2, -2:] = 4095
    counts[3, 30] = np.nan
    counts[5] = offsets + RNG(1).normal(size=count)
    found = {}
    for frames in np.split(np.arange(7), batches):
        light, tags = calibrate(counts[frames])
        assert np.isfinite(light).all()
        found |= {frames[index]: tag["warnings"] for index, tag in tags.items()}
    assert found == {1: [faults.SATURATION], 2: [faults.SATURATION], 3: [faults.MISSING_VALUES], 5: [faults.NO_BEAM]}
