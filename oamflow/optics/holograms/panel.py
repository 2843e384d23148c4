"""A modulator's panel: its geometry, its grating and its grey levels."""

import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array

# The radius of the iris round the first order, divided by that order's distance from the axis. The zeroth order carries
# the fringes of the intensity, and so is twice as wide as the first.
IRIS_RATIO = 1 / 3


@dataclass(frozen=True)
class ModulatorPanel:
    """A modulator's panel, its grating and its illumination."""

    shape: tuple[int, int]  # Rows and columns.
    center: tuple[float, float]  # The beam's x and y, in pixels.
    scale: float  # The metres of the beam that one pixel stands for.
    period: float  # The grating's period, in pixels.
    angle: float  # The direction of the grating's slope, in radians from x towards y.
    waist: float = math.inf  # The waist of the Gaussian light that falls on the panel, in pixels.

    def coordinates(self) -> tuple[Array, Array, Array]:
        """Each pixel's radius in pixels, its azimuth, and the grating's phase there in radians, each as [y, x]."""
        y, x = np.indices(self.shape) - np.array(self.center[::-1])[:, None, None]
        carrier = math.tau * (x * math.cos(self.angle) + y * math.sin(self.angle)) / self.period
        return np.hypot(x, y), np.arctan2(y, x), carrier


def grey_levels(phase: Array, two_pi: int, rising: bool) -> Array:
    """Convert phase delays to grey levels, for a panel whose delay rises (or falls) by 2π from level 0 to `two_pi`.

    >>> grey_levels(np.array([0, np.pi / 2]), 200, rising=False)
    array([200, 150], dtype=uint8)
    """
    levels = np.rint((phase if rising else math.tau - phase) * (two_pi / math.tau))
    if two_pi.bit_count() == 1:  # 256 is beyond eight bits, and the same as 0.
        levels %= two_pi
    return levels.astype(np.uint8 if two_pi <= 256 else np.uint16)
