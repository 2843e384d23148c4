"""Numbering a camera's frames by its own ids. A digitiser's counters are tested through the decoder."""

import pytest

from oamflow.formats.digitiser.counters import CameraFrameNumbers


@pytest.mark.parametrize(
    ("ids", "numbers"),
    [
        ([65534, 65535, 1, 2], [0, 1, 2, 3]),
        ([65534, 2], [0, 3]),
        ([65534, 65535, 65536, 65540], [0, 1, 2, 6]),
        ([0, 0, 0], [0, 1, 2]),
        ([None, 7, None, 10], [0, 1, 2, 4]),
        ([900, 901, 1, 3], [0, 1, 2, 4]),
    ],
)
def test_a_cameras_ids(ids, numbers):
    assert list(map(CameraFrameNumbers().number, ids)) == numbers
