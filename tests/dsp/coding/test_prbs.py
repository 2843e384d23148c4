import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from oamflow.dsp.coding.prbs import Prbs

POLYNOMIALS = pytest.mark.parametrize(("order", "tap"), [(7, 6), (15, 14), (23, 18), (31, 28)])


@POLYNOMIALS
@given(st.lists(st.tuples(st.integers(0, 40_000), st.integers(0, 3000)), max_size=4))
def test_any_stretch_matches_scipy(order, tap, stretches):
    expected, prbs = signal.max_len_seq(order, length=43_000, taps=[order - tap])[0], Prbs(order)
    for position, count in stretches:
        assert np.array_equal(prbs.bits(position, count), expected[position : position + count])


@pytest.mark.parametrize("order", [7, 15, 23])
def test_the_sequence_is_maximal(order):
    period = 2**order - 1
    bits = Prbs(order).bits(0, period + 100)
    assert bits[:period].sum() == 2 ** (order - 1)
    assert np.array_equal(bits[period:], bits[:100])
