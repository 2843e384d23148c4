"""Where modes lie when one field carries them: on which of some concentric rings, and on which harmonic.

Modes are numbered from the outermost ring inwards. A ring's n-th mode has `step` · n fringes round it, so a step of 2
gives the fringes of pair modes. A ring whose highest harmonic is H has a field with the charges −H/2 to H/2.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.optics.beams.beam_types import PerfectVortex

LAYOUT_KEY = "layout"  # In `meta`, for modes that are not pair modes on one ring.
_STEPS = {"all": 1, "even": 2}


@dataclass(frozen=True)
class RingLayout:
    """The number of modes on each ring, the `step` between their harmonics, and the rings' `spacing`.

    The spacing is a share of the outermost radius, so that it holds at any magnification.

    >>> layout = RingLayout.spread(5, rings=2, spacing=1 / 3, step=1)
    >>> layout.counts, layout.harmonics, layout.charges
    ((3, 2), array([1, 2, 3, 1, 2]), [array([-1,  0,  1,  2]), array([-1,  0,  1])])
    """

    counts: tuple[int, ...]
    step: int = 2
    spacing: float = 0.0

    @classmethod
    def spread(cls, modes: int, rings: int, spacing: float, step: int) -> "RingLayout":
        """Share `modes` among the rings in proportion to their radii."""
        radii = 1 - spacing * np.arange(rings)
        ends = np.rint(modes * np.cumsum(radii) / radii.sum()).astype(int)
        return cls(tuple(np.diff(ends, prepend=0).tolist()), step, spacing if rings > 1 else 0.0)

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any], key: str = LAYOUT_KEY) -> "RingLayout | None":
        """The layout that a stream's nominal values declare, or None for pair modes on one ring."""
        if (values := meta.get(key)) is None:
            return None
        try:
            counts, spacing = tuple(values["rings"]), float(values.get("spacing", 0))
            apart = len(counts) == 1 or 0 < spacing < 1 / (len(counts) - 1)
            if apart and all(isinstance(count, int) and count > 0 for count in counts):
                return cls(counts, _STEPS[values["harmonics"]], spacing)
        except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError):
            pass
        raise ValueError(
            f"the nominal `{key}` should be like {{rings: [600, 540], harmonics: all, spacing: 0.1}}, not {values}"
        )

    def to_meta(self) -> dict[str, Any]:
        """The value that `from_meta` reads."""
        return {"rings": self.counts, "harmonics": "all" if self.step == 1 else "even", "spacing": self.spacing}

    @property
    def parts(self) -> list[slice]:
        """Each ring's place among the modes."""
        return _slices(self.counts)

    @property
    def numbers(self) -> Array:
        """Each mode's number on its own ring, from 1."""
        return np.concatenate([np.arange(1, count + 1) for count in self.counts])

    @property
    def harmonics(self) -> Array:
        """Each mode's number of fringes round its ring."""
        return self.step * self.numbers

    @property
    def weights(self) -> Array:
        """The factor on each ring's amplitudes that makes it as bright as the outermost, though it has fewer modes."""
        return np.asarray(np.sqrt(self.counts[0] / np.array(self.counts)))

    @property
    def radii(self) -> Array:
        """Each ring's radius over the outermost's."""
        return np.asarray(1 - self.spacing * np.arange(len(self.counts)))

    def beams(self, outermost: PerfectVortex) -> list[PerfectVortex]:
        """Each ring as a beam of its own. All have the same width."""
        return [PerfectVortex(outermost.radius * share, outermost.width) for share in self.radii.tolist()]

    @property
    def charges(self) -> list[Array]:
        """The charges of each ring's field, from the lowest up."""
        return [self.step * np.arange(count + 1) - self.step * count // 2 for count in self.counts]

    @property
    def orders(self) -> list[Array]:
        """The magnitudes of each ring's charges, each once, from the lowest up."""
        return [np.unique(np.abs(charges)) for charges in self.charges]

    @property
    def order_parts(self) -> list[slice]:
        """Each ring's place among all the `orders`."""
        return _slices(tuple(map(len, self.orders)))

    @property
    def places(self) -> list[tuple[Array, Array]]:
        """For each ring, the indices of its `charges` in a field's coefficients [sign, order]."""
        return [
            ((charges < 0).astype(int), part.start + np.searchsorted(orders, np.abs(charges)))
            for charges, orders, part in zip(self.charges, self.orders, self.order_parts, strict=True)
        ]


def _slices(lengths: tuple[int, ...]) -> list[slice]:
    return list(itertools.starmap(slice, itertools.pairwise(itertools.accumulate(lengths, initial=0))))
