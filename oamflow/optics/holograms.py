"""The hologram that makes a pair mode on a phase-only modulator. Lengths are in the panel's pixels.

A blazed grating whose depth is the fraction M of a turn sends the amplitude sinc(1 - M) into its first order, with
the grating's own phase if the sawtooth is centred on half a turn. So the depth carries the field's magnitude, and the
shift of the grating its phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types

# The radius of the iris round the first order, over that order's distance from the axis. The zeroth order has the
# fringes of the intensity, and so is twice as wide as the first.
IRIS_RATIO = 1 / 3
_DEPTHS = np.linspace(0, 1, 2049)
_RADII_A_PIXEL = 16


@dataclass(frozen=True)
class ModulatorPanel:
    """`scale` is the metres of the beam that one pixel stands for, and `waist` that of the light that falls on it."""

    shape: tuple[int, int]
    center: tuple[float, float]
    scale: float
    period: float
    angle: float
    waist: float = math.inf


class HologramGenerator:
    """The geometry that all pairs of one beam share."""

    def __init__(self, beam: beam_types.Beam, panel: ModulatorPanel) -> None:
        self._beam, self._panel = beam, panel
        y, x = np.indices(panel.shape) - np.array(panel.center[::-1])[:, None, None]
        self._radius, self._azimuth = np.hypot(x, y), np.arctan2(y, x)
        self._carrier = math.tau * (x * math.cos(panel.angle) + y * math.sin(panel.angle)) / panel.period

    def phase(self, mode: int, shift: float) -> tuple[Array, float]:
        """The delay at each pixel, from 0 to 2π, for the field √u_p(r) cos(pφ + shift/2).

        Also the light that the panel needs at its centre, for each unit of the pair's amplitude.
        """
        panel, modes = self._panel, np.array([mode])
        inner, outer = (
            radius / panel.scale for radius in beam_types.annulus(self._beam, modes, beam_types.DARK_MARGIN + 0.5)
        )
        radii = np.arange(inner, min(outer, edge_distance(panel.shape, panel.center)), 1 / _RADII_A_PIXEL)
        radial = self._beam.field(modes, radii * panel.scale)[:, 0] * np.exp((radii / panel.waist) ** 2)
        peak = float(np.abs(radial).max())
        lit = (self._radius >= inner) & (self._radius <= radii[-1])
        field = np.interp(self._radius[lit], radii, radial / peak) * np.cos(mode * self._azimuth[lit] + shift / 2)
        depth = np.interp(np.abs(field), np.sinc(1 - _DEPTHS), _DEPTHS)
        phase = np.full(panel.shape, math.pi)
        phase[lit] += depth * (np.mod(np.angle(field) + self._carrier[lit] + math.pi, math.tau) - math.pi)
        return phase, peak**2


def grey_levels(phase: Array, two_pi: int, rising: bool) -> Array:
    """The levels of a panel whose delay rises, or falls, by 2π from level 0 to level `two_pi`.

    >>> grey_levels(np.array([0, np.pi / 2]), 200, rising=False)
    array([200, 150], dtype=uint8)
    """
    levels = np.rint((phase if rising else math.tau - phase) * (two_pi / math.tau))
    if two_pi.bit_count() == 1:  # 256 is beyond eight bits, and the same as 0.
        levels %= two_pi
    return levels.astype(np.uint8 if two_pi <= 256 else np.uint16)
