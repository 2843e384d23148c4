"""Holograms that make pair modes on a phase-only spatial light modulator.

A blazed grating of depth 2πM sends the amplitude sinc(1 - M) into its first order. If the sawtooth is centred on π,
that order has the grating's own phase. So the local depth sets the field's magnitude, and the local shift of the
grating sets its phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types

# The radius of the iris round the first order, divided by that order's distance from the axis. The zeroth order carries
# the fringes of the intensity, and so is twice as wide as the first.
IRIS_RATIO = 1 / 3
_DEPTHS = np.linspace(0, 1, 2049)
_RADII_PER_PIXEL = 16


@dataclass(frozen=True)
class ModulatorPanel:
    """A modulator's panel, its blazed grating and its illumination."""

    shape: tuple[int, int]  # Rows and columns.
    center: tuple[float, float]  # The beam's x and y, in pixels.
    scale: float  # The metres of the beam that one pixel stands for.
    period: float  # The grating's period, in pixels.
    angle: float  # The direction of the grating's slope, in radians from x towards y.
    waist: float = math.inf  # The waist of the Gaussian light that falls on the panel, in pixels.


class HologramGenerator:
    """Computes the hologram of any pair mode of one beam, on one panel."""

    def __init__(self, beam: beam_types.Beam, panel: ModulatorPanel) -> None:
        self._beam, self._panel = beam, panel
        y, x = np.indices(panel.shape) - np.array(panel.center[::-1])[:, None, None]
        self._radius, self._azimuth = np.hypot(x, y), np.arctan2(y, x)
        self._carrier = math.tau * (x * math.cos(panel.angle) + y * math.sin(panel.angle)) / panel.period

    def phase(self, mode: int, shift: float) -> tuple[Array, float]:
        """The hologram of the field √u_p(r) cos(pφ + shift/2), where p is `mode` and `shift` is Δφ in radians.

        Returns the phase delay [y, x], from 0 to 2π, and the intensity that must fall on the panel's centre for each
        unit of the pair's amplitude.
        """
        panel, modes = self._panel, np.array([mode])
        inner, outer = (
            radius / panel.scale for radius in beam_types.annulus(self._beam, modes, beam_types.DARK_MARGIN + 0.5)
        )
        radii = np.arange(inner, min(outer, edge_distance(panel.shape, panel.center)), 1 / _RADII_PER_PIXEL)
        radial = self._beam.field(modes, radii * panel.scale)[:, 0] * np.exp((radii / panel.waist) ** 2)
        peak = float(np.abs(radial).max())
        lit = (self._radius >= inner) & (self._radius <= radii[-1])
        field = np.interp(self._radius[lit], radii, radial / peak) * np.cos(mode * self._azimuth[lit] + shift / 2)
        depth = np.interp(np.abs(field), np.sinc(1 - _DEPTHS), _DEPTHS)
        phase = np.full(panel.shape, math.pi)
        phase[lit] += depth * (np.mod(np.angle(field) + self._carrier[lit] + math.pi, math.tau) - math.pi)
        return phase, peak**2


def grey_levels(phase: Array, two_pi: int, rising: bool) -> Array:
    """Convert phase delays to grey levels, for a panel whose delay rises (or falls) by 2π from level 0 to `two_pi`.

    >>> grey_levels(np.array([0, np.pi / 2]), 200, rising=False)
    array([200, 150], dtype=uint8)
    """
    levels = np.rint((phase if rising else math.tau - phase) * (two_pi / math.tau))
    if two_pi.bit_count() == 1:  # 256 is beyond eight bits, and the same as 0.
        levels %= two_pi
    return levels.astype(np.uint8 if two_pi <= 256 else np.uint16)
