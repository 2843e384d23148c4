"""The frames of precoded light: one coherent field on perfect vortices, each √u(r) Σ c_l exp(ilφ).

A frame holds the c_l as complex [sign, order], for the charges l = +order and then l = −order. The orders are those of
a `RingLayout`, ring after ring, and charge 0 is counted as positive. The beam's x and y and the background follow,
as in the compact light of pairs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array

# A key of `meta` that marks precoded light, and holds its `RingLayout`. No sensor passes it on.
FIELD_KEY = "_field"
PEAK_KEY = "_peak"  # If the offset was chosen, the highest intensity that any one ring can have.


class FieldLight(NamedTuple):
    """Named, writable views of a batch of precoded light."""

    coefficients: Array  # c_l, as complex [frame, sign, order].
    offsets: Array  # The beam's x and y from the optical axis, in metres, as [frame, 2].
    backgrounds: Array  # Uniform light as [frame], in fractions of `TransmitterDesign.peak_intensity`.

    @classmethod
    def of(cls, light: Array) -> "FieldLight":
        """Split a batch [frame, value] into views of its parts. Nothing is copied."""
        return cls(light[:, :-3].view(np.complex64).reshape(len(light), 2, -1), light[:, -3:-1], light[:, -1])

    def frames(self) -> Iterator["FieldLight"]:
        """Iterate over the frames. Each has the same fields, without the frame axis."""
        return map(FieldLight._make, zip(*self, strict=True))
