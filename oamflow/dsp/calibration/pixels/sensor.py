"""What is known of a camera before any beam is seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oamflow.core.stream import Array


@dataclass(frozen=True)
class CameraSensor:
    """What is known of a camera beforehand. The maps are [y, x] of its whole frame."""

    bad: Array  # A mask of the faulty pixels.
    roi: tuple[int, int, int, int] | None = None  # x0, y0, x1, y1: the part that is looked at.
    dark: Array | None = None
    gains: Array | None = None
    ceiling: float | None = None  # The counts at saturation.

    @property
    def corner(self) -> tuple[int, int]:
        return (self.roi[0], self.roi[1]) if self.roi else (0, 0)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the part that is looked at."""
        height, width = self.part(self.bad).shape
        return height, width

    def part(self, frame: Array) -> Array:
        return frame[self.roi[1] : self.roi[3], self.roi[0] : self.roi[2]] if self.roi else frame

    @cached_property
    def maps(self) -> tuple[Array, Array, Array]:
        """Of that part: the dark levels and the gains, which may be empty, and the flat indices of bad pixels."""
        dark, gains = (np.empty((0, 0)) if each is None else self.part(each) for each in (self.dark, self.gains))
        return dark.astype(np.float32, "C"), gains.astype(np.float32, "C"), np.flatnonzero(self.part(self.bad))
