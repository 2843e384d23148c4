"""Precoded light on a modulator's pixels, as a grating has to diffract it.

A frame's field is tabulated round each ring by one inverse FFT, and each lit pixel interpolates that table. All else
about a pixel is worked out once. So the cost grows with the lit pixels, and not with pixels × charges.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams.beam_types import DARK_MARGIN
from oamflow.optics.beams.light import TransmitterDesign
from oamflow.optics.holograms.panel import ModulatorPanel

_LIT_MARGIN = DARK_MARGIN + 0.5  # In beam widths. A field reaches further than its intensity.
_SAMPLES_PER_TURN_OF_PHASE = 64  # Linear interpolation then loses at most 0.12% of the highest charge.
_DIMMEST = 0.25  # A measured illumination is divided out only down to this share of its median on the ring.


class _RingOnPanel(NamedTuple):
    """One ring's charges, and the pixels that it lights."""

    charges: Array
    places: tuple[Array, Array]  # Of those charges in a frame's coefficients.
    samples: int  # The length of its table.
    slots: Array  # Its pixels, as indices into the lit ones.
    positions: Array  # Their places in the table.
    factors: Array  # Their radial profile and the grating's wave, over the illumination and the scale.


class PanelField:
    """Computes a frame's field times the grating's wave, over the illumination. An instance holds a scratch array.

    The brightest frame that the transmitter can send gets the magnitude 1 where the light is weakest. `correction`
    [y, x] is a delay to add, in turns, and `illumination` [y, x] is a measured intensity, in place of the panel's
    Gaussian.
    """

    def __init__(
        self,
        design: TransmitterDesign,
        panel: ModulatorPanel,
        correction: Array | None = None,
        illumination: Array | None = None,
    ) -> None:
        assert design.layout
        (radius, azimuth, carrier), (inner, outer) = panel.coordinates(), design.annulus(_LIT_MARGIN)
        lit = (radius > inner / panel.scale) & (
            radius < min(outer / panel.scale, edge_distance(panel.shape, panel.center))
        )
        radius, azimuth = radius[lit], azimuth[lit]
        beams = [beam for beam, _ in design.rings]
        wanted = np.asarray(sum(np.sqrt(beam.envelope(radius * panel.scale)) for beam in beams))
        light, least = np.exp(-2 * (radius / panel.waist) ** 2), 1e-30
        if illumination is not None:
            light = illumination[lit]
            least += _DIMMEST * float(np.median(light[wanted > 0.7]))
        gains = 1 / np.sqrt(np.maximum(light, least))
        gains /= (gains * wanted).max()
        #: The flat indices of the lit pixels, and the greatest magnitude that each can get.
        self.pixels, self.limits = np.flatnonzero(lit).astype(np.uint32), gains * wanted
        #: The share of the light that falls where the panel is lit too dimly to make up for.
        self.dim_share = float(np.average(light < least, weights=wanted**2))

        self._peak, self._rings = design.ring_peak or design.peak_intensity(), []
        waves = np.exp(1j * (carrier[lit] + (0 if correction is None else math.tau * correction[lit])))
        for beam, charges, places in zip(beams, design.layout.charges, design.layout.places, strict=True):
            profile = np.sqrt(beam.envelope(radius * panel.scale))
            slots = np.flatnonzero(profile > math.exp(-(_LIT_MARGIN**2))).astype(np.uint32)
            samples = scipy.fft.next_fast_len(_SAMPLES_PER_TURN_OF_PHASE * max(16, int(charges[-1])))
            positions = (azimuth[slots] / math.tau % 1 * samples).astype(np.float32)
            factors = ((waves * gains * profile)[slots] / math.sqrt(self._peak)).astype(np.complex64)
            self._rings.append(_RingOnPanel(charges, places, samples, slots, positions, factors))
        self._field = np.zeros(len(radius), np.complex64)

    def __call__(self, coefficients: Array) -> tuple[Array, bool]:
        """The field as complex64 [lit pixel] for one frame's `coefficients` [sign, order], and whether it passes 1.

        The next call overwrites the array.
        """
        self._field[:], peak = 0, 0.0
        for ring in self._rings:
            spectrum = np.zeros(ring.samples, np.complex64)
            spectrum[ring.charges] = coefficients[ring.places]
            table = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
            _add_ring(np.concatenate([table, table[:2]]), ring.slots, ring.positions, ring.factors, self._field)
            peak = max(peak, float(np.abs(table).max()) ** 2)
        return self._field, peak > 1.01 * self._peak


@kernel
def _add_ring(table: Array, slots: Array, positions: Array, factors: Array, field: Array) -> None:
    for i in range(len(positions)):
        below = np.uint32(positions[i])
        first, step = table[below], table[below + np.uint32(1)] - table[below]
        share = positions[i] - np.float32(below)
        value = np.complex64(complex(first.real + share * step.real, first.imag + share * step.imag))
        field[slots[i]] += factors[i] * value
