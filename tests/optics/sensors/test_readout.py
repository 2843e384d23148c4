import numpy as np
import pytest
from scipy import stats

from helpers import amplitudes, signal, synthesize, through
from oamflow.numerics.random import draw, gaussian
from oamflow.optics.sensors.readout import Readout, read_out

SMALL = {"radius": "40 um", "width": "8 um"}


def test_the_kernel_is_its_equation():
    clean, out = np.random.default_rng(0).uniform(-5, 110, (2, 1001)).astype(np.float32), np.empty((2, 1001), np.uint16)
    read_out(
        clean,
        np.array([0.0, 3]),
        np.array([100.0, 50]),
        np.array([4, 9]),
        np.uint64(7),
        Readout(10.0, 20.0, 1023.0, 0.02, 5.0),
        out,
    )
    for frame, (number, background, peak) in enumerate([(4, 0, 100), (9, 3, 53)]):
        gaussian(np.uint64(draw(np.uint64(draw(7, number)), 0)), 0, noise := np.empty(1002, np.float32))
        exact = np.clip(20 + 10 * (clean[frame] + background) + np.hypot(0.2 * peak, 5) * noise[:-1], 0, 1023)
        assert np.abs(out[frame] - exact).max() <= 0.501
    assert (out.min(), out.max()) == (0, 1023)


@pytest.mark.parametrize(("sensor", "parameters"), [("camera", {"size": 256}), ("ring_array", {"detectors": 2**16})])
def test_white_noise_is_a_fraction_of_each_clean_frames_peak(sensor, parameters):
    light = synthesize(np.float32([[1.5] * 8, [0.5] * 8]), **SMALL)
    clean, noisy = (signal(through(sensor, light, noise=noise, **parameters)).reshape(2, -1) for noise in (0, 0.02))
    noise = noisy - clean
    assert noise.std(axis=1) == pytest.approx(0.02 * clean.max(axis=1), rel=0.015)
    assert clean[0].max() == pytest.approx(3 * clean[1].max(), rel=0.01)  # The exposure is fixed.
    assert abs(np.corrcoef(noise)[0, 1]) < 0.02
    assert stats.normaltest(noise[0]).pvalue > 1e-3


@pytest.mark.parametrize("background", [0.001, 0.01, 0.5])
def test_photon_transfer(background):
    """EMVA 1288: variance = K · signal + (K · read noise)² + 1/12."""
    light = through("channel", synthesize(np.zeros((1, 2)), **SMALL), background=background)
    frame = through("camera", light, size=400, shot_noise=True, read_noise=2, full_well=2000, black_level=95).data
    mean, k = background * 0.8 * 4000, 4000 / 2000
    assert frame.mean() - 95 == pytest.approx(mean, rel=0.002, abs=0.05)
    assert frame.var() == pytest.approx(k * mean + (2 * k) ** 2 + 1 / 12, rel=0.02)


@pytest.mark.parametrize("phases", ["matched", "quadratic"])
@pytest.mark.parametrize("beam", [SMALL, {"beam": "lg"}])
@pytest.mark.parametrize(("sensor", "parameters"), [("camera", {"size": 301}), ("ring_array", {})])
def test_the_brightest_frame_reaches_the_exposure(sensor, parameters, beam, phases):
    light = synthesize(np.full((1, 8), 1.5), phases=phases, **beam)
    counts = through(sensor, light, bits=10, exposure=0.5, black_level=23, **parameters)
    assert counts.data.max() == pytest.approx(523, abs=10)
    assert not counts.warnings


def test_saturation_clips_and_warns():
    counts = through("camera", synthesize(amplitudes(8), **SMALL), size=128, exposure=3, saturation=3000)
    assert (counts.data.min(), counts.data.max()) == (256, 3000)
    assert "saturates" in counts.warnings[0]


def test_detector_faults():
    light, options = synthesize(amplitudes(2), **SMALL), {"detectors": 4, "black_level": 100}
    ideal = through("ring_array", light, **options).data - 100
    faulty = through("ring_array", light, gain_error=[0, -0.5, 0.1, 0], offset_error=[7, 0, -3, 0], dead=[3], **options)
    assert faulty.data == pytest.approx(100 + ideal * [1, 0.5, 1.1, 0] + [7, 0, -3, 0], abs=1.1)

    ideal, drawn = (signal(through("ring_array", light, gain_error=error)) for error in (0, "2%"))
    assert (drawn / ideal).std() == pytest.approx(0.02, rel=0.05)
    assert drawn[0] / ideal[0] == pytest.approx(drawn[1] / ideal[1], abs=2e-3)
