"""The vectors' operations, against NumPy's."""

import numba
import numpy as np

from oamflow.numerics import simd


@numba.njit
def operate(values, out, whole):
    a, b = simd.load(values, 0, 8), simd.load(values, 8, 8)
    results = (
        simd.minimum(a, b),
        simd.maximum(a, 0.5),
        simd.where_less(a, b, 7, a / b),
        simd.floor(a),
        simd.sqrt(simd.absolute(b)),
        simd.evens(a, b),
        simd.odds(a, b),
        simd.zip_low(a, b),
        simd.zip_high(a, b),
    )
    for row, result in enumerate(results):
        simd.store(out, 8 * row, result)
    simd.store(whole, 0, simd.join(a, b))


def test_each_operation():
    a, b = values = np.random.default_rng(0).normal(0, 9, (2, 8)).astype(np.float32)
    operate(values, out := np.empty((9, 8), np.float32), whole := np.empty(16, np.int32))
    lanewise = [np.minimum(a, b), np.maximum(a, 0.5), np.where(a < b, 7, a / b), np.floor(a), np.sqrt(abs(b))]
    np.testing.assert_array_equal(out, [*lanewise, *values.reshape(8, 2).T, *values.T.reshape(2, 8)])
    np.testing.assert_array_equal(whole, np.trunc(values.ravel()))
