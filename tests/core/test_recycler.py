import numpy as np

from oamflow.core.recycler import Recycler

SHAPE, FLOATS = (2, 200, 200), np.dtype(np.float32)


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    recycler = Recycler()
    first = recycler.take(SHAPE, FLOATS)
    assert not first.any() and first.ctypes.data % 64 == 0
    first[:] = 7
    kept, address = first[1, 5:9].T, first.ctypes.data
    del first
    second = recycler.take(SHAPE, FLOATS)
    second[:] = 8
    assert (kept == 7).all()
    del kept
    assert recycler.take((1, 200, 200), FLOATS).ctypes.data == address
    assert not recycler.take((3, 200, 200), FLOATS).any()
