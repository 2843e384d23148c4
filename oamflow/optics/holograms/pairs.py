"""The hologram of one pair mode on a phase-only panel.

A blazed grating of depth 2πM sends the amplitude sinc(1 - M) into its first order. If the sawtooth is centred on π,
that order has the grating's own phase. So the local depth sets the field's magnitude, and the local shift of the
grating sets its phase.
"""

import math

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types
from oamflow.optics.holograms.panel import ModulatorPanel

_DEPTHS = np.linspace(0, 1, 2049)
_RADII_PER_PIXEL = 16


class HologramGenerator:
    """Computes the hologram of any pair mode of one beam, on one panel."""

    def __init__(self, beam: beam_types.Beam, panel: ModulatorPanel) -> None:
        self._beam, self._panel = beam, panel
        self._radius, self._azimuth, self._carrier = panel.coordinates()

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
