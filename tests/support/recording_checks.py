"""Ring frames and checks that the tests of several recording formats share."""

import numpy as np
from numpy.testing import assert_array_equal

from containers import STACK, load
from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.recordings.reader import read_recording
from scenes import counts, ring_frames

_RNG = np.random.default_rng(0)
RING = counts(ring_frames(24, _RNG.choice([0.5, 1.5], (12, 4)), [0, 1, 2, 3]), _RNG).astype(np.int16) - 900
RING_24_BIT = (STACK[0, :, :8].astype(np.int32) - 2000) * 4001


def seconds(path):
    return np.concatenate([frames.seconds for frames in read_recording(path, ReadOptions())])


def assert_truncation_keeps(path, whole, cut):
    path.write_bytes(path.read_bytes()[:-cut])
    loaded = load(path, fails=True)
    assert_array_equal(loaded.data, whole)
    assert "truncated" in loaded.error
