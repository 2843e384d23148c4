import numpy as np
import pytest
from scipy import stats

from oamflow.numerics.random import draw, gaussian, poisson, random_bits

KEY = np.uint64(1234567)


def splitmix(count):
    x = KEY + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> 27) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> 31


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [draw(KEY, n) for n in range(3)] == published == splitmix(3).tolist()


def test_the_gaussian_kernel_is_box_muller():
    gaussian(KEY, 0, out := np.empty(2_000_000, np.float32))
    words = splitmix(1_000_000)
    radius = np.sqrt(-2 * np.log(((words >> 24) + 0.5) / 2**40))
    angle = 2 * np.pi * ((words & 0xFFFFFF) / 2**24 - 0.5)
    error = np.abs(out - np.concatenate([radius * np.cos(angle), radius * np.sin(angle)]))
    assert error[np.tile(radius, 2) > 0.05].max() < 1e-5
    assert error.max() < 1e-3


def test_the_noise_is_gaussian_far_into_the_tails():
    edges, counts, out = np.arange(-5.0, 5.1, 0.5), 0, np.empty(4_000_000, np.float32)
    for part in range(15):
        gaussian(KEY, part * len(out), out)
        counts += np.bincount(np.clip(np.floor(2 * out + 11), 0, 21).astype(int), minlength=22)
    expected = np.diff(stats.norm.cdf([-np.inf, *edges, np.inf])) * counts.sum()
    assert stats.chisquare(counts, expected).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.3, 4.0, 9.9, 10.0, 60.0, 20_000.0])
def test_poisson(mean):
    values = np.array([poisson(key, mean) for key in splitmix(100_000)])
    edges = np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 40), mean))
    expected = np.diff([0, *stats.poisson.cdf(edges, mean), 1]) * len(values)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, values)), expected).pvalue > 1e-3


def test_bits_are_fair_and_independent():
    random_bits(KEY, 0, bits := np.empty((20_000, 130), np.uint8))
    limit = 5 / np.sqrt(len(bits))
    assert np.abs(2.0 * bits.mean(axis=0) - 1).max() < limit
    assert np.abs(np.corrcoef(np.hstack([bits[1:], bits[:-1]]).T) - np.eye(260)).max() < limit
