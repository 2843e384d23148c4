"""The charges of a reference and of a beam, and the fringes that they make together."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.stream import Array

MOST_FRINGES = 4096  # Round a circle, between the reference and the furthest charge.


def parse_range(value: Any) -> tuple[int, int]:
    """The lowest and the highest charge, from the text LOW:HIGH, from those two numbers, or from all of the charges.

    >>> parse_range("-3:4"), parse_range([-3, 4]), parse_range(range(-3, 5))
    ((-3, 4), (-3, 4), (-3, 4))
    """
    if isinstance(value, range):
        ends = [value[0], value[-1]] if value and value.step == 1 else []
    elif isinstance(value, str):
        match = re.fullmatch(r"\s*([+-]?\d{1,9})\s*:\s*([+-]?\d{1,9})\s*", value.replace("−", "-"))
        ends = [int(each) for each in match.groups()] if match else []
    else:
        listed = list(value) if isinstance(value, list | tuple) or np.ndim(value) == 1 else []
        whole = all(isinstance(each, int | np.integer) and not isinstance(each, bool) for each in listed)
        ends = listed[:1] + listed[-1:] if whole and (len(listed) == 2 or (np.diff(listed) == 1).all()) else []
    if not ends:
        raise ValueError(f"expected the lowest and the highest charge, such as -3:4, not {brief(value)}")
    low, high = map(int, ends)
    if low > high:
        raise ValueError(f"the lowest charge comes first: {high}:{low}, not {low}:{high}")
    return low, high


@dataclass(frozen=True)
class Charges:
    """A `reference` charge, and a beam whose charges lie from `low` to `high`, all on one side of it.

    >>> charges = Charges(reference=5, low=-1, high=2)
    >>> charges.modes, charges.fringes
    (array([-1,  0,  1,  2]), array([6, 5, 4, 3]))
    """

    reference: int
    low: int
    high: int

    def __post_init__(self) -> None:
        if self.low < self.reference < self.high or self.low == self.reference == self.high:
            raise ValueError(
                f"`reference` {self.reference} lies inside `modes` {self.low}:{self.high}. Charges equally far above "
                "and below it make the same fringes, so one frame cannot tell them apart; use a reference "
                f"below {self.low} or above {self.high}"
            )
        if self.most_fringes > MOST_FRINGES:
            raise ValueError(f"`modes` may reach {MOST_FRINGES:,} charges from `reference`, not {self.most_fringes:,}")

    @property
    def modes(self) -> Array:
        """The beam's charges, rising. A reference at an end of the range is left out."""
        charges = np.arange(self.low, self.high + 1)
        return np.asarray(charges[charges != self.reference])

    @property
    def fringes(self) -> Array:
        """How many fringes each of `modes` makes with the reference, round a circle."""
        return np.asarray(np.abs(self.modes - self.reference))

    @property
    def most_fringes(self) -> int:
        """The highest harmonic of the intensity."""
        return max(self.high - self.reference, self.reference - self.low)

    @property
    def reference_is_above(self) -> bool:
        """Whether the field has maximum phase, and so is the conjugate of the one with minimum phase."""
        return self.reference > self.low
