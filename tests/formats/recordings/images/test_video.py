"""Video that FFmpeg cannot decode."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from containers import STACK, avi, load


def test_sixteen_bit_grey_avi(path):
    path.write_bytes(content := avi(STACK, b"Y16 "))
    assert_array_equal((loaded := load(path)).data, STACK)
    assert_allclose(loaded.seconds, np.arange(6) / 25)
    for cut in (100, STACK[0].nbytes + 8):
        path.write_bytes(content[:-cut])
        assert "5 whole frames of the 6" in load(path, fails=True).error
