"""The demultiplexer and its pruned transform, against NumPy's FFT."""

import numpy as np
import pytest

from oamflow.dsp.sampling.demux import Demultiplexer

RNG = np.random.default_rng


@pytest.mark.parametrize("samples", [32, 48, 77, 96, 98, 1024, 3200, 2**15])
@pytest.mark.parametrize("step", [1, 2], ids=["half a turn", "a turn"])
def test_the_demultiplexer_is_a_fourier_transform(samples, step):
    rng = np.random.default_rng(samples)
    profiles, bins = rng.normal(size=(3, samples)), np.arange(step, samples // 2, step)[:300]
    response = rng.uniform(1, 2, len(bins))
    expected = np.fft.fft(profiles)[:, bins] * 4 / (samples * response)
    assert Demultiplexer(samples, bins, response)(profiles) == pytest.approx(expected, abs=2e-6)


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
