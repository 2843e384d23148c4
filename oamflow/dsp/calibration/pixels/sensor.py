"""What is known of a camera before any beam is seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oamflow.core.stream import Array


@dataclass(frozen=True)
class CameraSensor:
    """A camera's known faults and its region of interest. The arrays are [y, x] over its whole frame."""

    bad: Array  # A mask of the faulty pixels.
    roi: tuple[int, int, int, int] | None = None  # The region of interest, as x0, y0, x1, y1.
    dark: Array | None = None  # Each pixel's counts with no light.
    gains: Array | None = None  # Each pixel's relative gain.
    ceiling: float | None = None  # The counts at saturation.

    @property
    def corner(self) -> tuple[int, int]:
        """The x and y of the first pixel of the region of interest."""
        return (self.roi[0], self.roi[1]) if self.roi else (0, 0)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the region of interest."""
        height, width = self.crop(self.bad).shape
        return height, width

    def crop(self, frame: Array) -> Array:
        """A view of the region of interest in a whole `frame`."""
        return frame[self.roi[1] : self.roi[3], self.roi[0] : self.roi[2]] if self.roi else frame

    @cached_property
    def maps(self) -> tuple[Array, Array, Array]:
        """Within the region of interest: the dark levels, the gains, and the flat indices of the bad pixels.

        The first two are float32 [y, x], or empty if they are unknown.
        """
        dark, gains = (np.empty((0, 0)) if each is None else self.crop(each) for each in (self.dark, self.gains))
        return dark.astype(np.float32, "C"), gains.astype(np.float32, "C"), np.flatnonzero(self.crop(self.bad))
