"""A matrix product that sums in a fixed order. With BLAS, the order and so the rounding would depend on the batch."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel


@kernel
def product(terms: Array, response: Array) -> Array:
    """Multiply `terms` [frame, term] by `response` [term, output], and return float32 [frame, output]."""
    out = np.zeros((len(terms), response.shape[1]), np.float32)
    for start in range(0, response.shape[1], 512):
        for frame in range(len(terms)):
            total = out[frame, start : start + 512]
            for term in range(len(response)):
                factor, row = terms[frame, term], response[term, start : start + 512]
                for i in range(len(total)):
                    total[i] += factor * row[i]
    return out
