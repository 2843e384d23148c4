"""Precoded light on a modulator's pixels, as a grating has to diffract it.

A frame's field is tabulated round the ring by one inverse FFT, and each lit pixel interpolates that table. All else
about a pixel is worked out once. So the cost grows with the lit pixels, and not with pixels × charges.
"""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams.beam_types import DARK_MARGIN, PerfectVortex
from oamflow.optics.beams.field_light import FieldLayout
from oamflow.optics.holograms.panel import ModulatorPanel

_SAMPLES_PER_TURN_OF_PHASE = 64  # Linear interpolation then loses at most 0.12% of the highest charge.
_DIMMEST = 0.25  # A measured illumination is divided out only down to this share of its median on the ring.


class PanelField:
    """Computes a frame's field times the grating's wave, over the illumination. An instance holds a scratch array.

    `peak` is the highest |E|² round the ring that any frame may have. It gets the magnitude 1 where the light is
    weakest. `correction` [y, x] is a delay to add, in turns, and `illumination` [y, x] is a measured intensity, in
    place of the panel's Gaussian.
    """

    def __init__(
        self,
        beam: PerfectVortex,
        layout: FieldLayout,
        peak: float,
        panel: ModulatorPanel,
        correction: Array | None = None,
        illumination: Array | None = None,
    ) -> None:
        radius, azimuth, carrier = panel.coordinates()
        lit = np.abs(radius * panel.scale - beam.radius) < (DARK_MARGIN + 0.5) * beam.width
        lit &= radius < edge_distance(panel.shape, panel.center)
        wanted = beam.envelope(radius[lit] * panel.scale)
        light, least = np.exp(-2 * (radius[lit] / panel.waist) ** 2), 1e-30
        if illumination is not None:
            light = illumination[lit]
            least += _DIMMEST * float(np.median(light[wanted > 0.5]))
        gains = np.sqrt(wanted / np.maximum(light, least))
        #: The flat indices of the lit pixels, and the greatest magnitude that each can get.
        self.pixels, self.limits = np.flatnonzero(lit).astype(np.uint32), gains / gains.max()
        #: The share of the ring that is lit too dimly to be made up for.
        self.dim_share = float(np.average(light < least, weights=wanted))

        self._peak, self._charges, self._places = peak, layout.charges, layout.places
        self._samples = scipy.fft.next_fast_len(_SAMPLES_PER_TURN_OF_PHASE * max(16, layout.highest))
        self._positions = (azimuth[lit] / math.tau % 1 * self._samples).astype(np.float32)
        waves = np.exp(1j * (carrier[lit] + (0 if correction is None else math.tau * correction[lit])))
        self._factors = (waves * self.limits / math.sqrt(peak)).astype(np.complex64)
        self._field = np.zeros_like(self._factors)

    def __call__(self, coefficients: Array) -> tuple[Array, bool]:
        """The field as complex64 [lit pixel] for one frame's `coefficients` [sign, order], and whether it passes 1.

        The next call overwrites the array.
        """
        spectrum = np.zeros(self._samples, np.complex64)
        spectrum[self._charges] = coefficients[self._places]
        table = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
        _sample_ring(np.concatenate([table, table[:2]]), self._positions, self._factors, self._field)
        return self._field, bool(np.abs(table).max() ** 2 > 1.01 * self._peak)


@kernel
def _sample_ring(table: Array, positions: Array, factors: Array, field: Array) -> None:
    for i in range(len(positions)):
        below = np.uint32(positions[i])
        first, step = table[below], table[below + np.uint32(1)] - table[below]
        share = positions[i] - np.float32(below)
        field[i] = factors[i] * np.complex64(complex(first.real + share * step.real, first.imag + share * step.imag))
