"""A ring's corrections and warnings, against NumPy."""

import numpy as np
import pytest

from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.detector_ring import RingCalibrator
from oamflow.dsp.calibration.findings import RingFindings

RNG = np.random.default_rng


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
