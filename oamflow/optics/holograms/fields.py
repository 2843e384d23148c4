"""The hologram of each frame of precoded light, on a phase-only or a binary panel.

A frame's field is tabulated round the ring by one inverse FFT, and each lit pixel interpolates that table. All else
about a pixel is worked out once. So the cost grows with the lit pixels, and not with pixels × charges.
"""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics import simd
from oamflow.numerics.kernel import kernel
from oamflow.numerics.polar import azimuth_in_turns, edge_distance
from oamflow.optics.beams.beam_types import DARK_MARGIN, PerfectVortex
from oamflow.optics.beams.field_light import FieldLayout
from oamflow.optics.holograms.panel import ModulatorPanel, blaze_depth, line_share

PHASE_STEPS = 2**14  # Entries in a table from phase to grey level.
MIRROR_ON = 255  # The grey level of a micromirror that sends its light on.
_MAGNITUDES = np.linspace(0, 1, 2**13 + 1)
_SAMPLES_PER_TURN_OF_PHASE = 64  # Linear interpolation then loses at most 0.12% of the highest charge.
_DIMMEST = 0.25  # A measured illumination is divided out only down to this share of its median on the ring.
_LANES, _CHUNK = 16, 1024


class FieldEncoder:
    """Turns the coefficients of a field on `beam` into grey levels. An instance holds a scratch array.

    `peak` is the highest |E|² round the ring that any frame may have, and fixes the scale. `levels` [PHASE_STEPS]
    holds the grey level for each phase delay from 0 to 2π, and is None for a binary panel. `correction` [y, x] is a
    delay to add, in turns, and `illumination` [y, x] a measured intensity, in place of the panel's Gaussian.
    """

    def __init__(
        self,
        beam: PerfectVortex,
        layout: FieldLayout,
        peak: float,
        panel: ModulatorPanel,
        levels: Array | None,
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
        #: The share of the ring that is lit too dimly to be made up for.
        self.dim_share = float(np.average(light < least, weights=wanted))
        gains = np.sqrt(wanted / np.maximum(light, least))
        #: The intensity that must fall on the panel's brightest pixel, for a first order of unit intensity.
        self.light_per_intensity = peak * float(gains.max()) ** 2 * (math.pi**2 if levels is None else 1)

        self._peak, self._charges, self._places = peak, layout.charges, layout.places
        self._samples = scipy.fft.next_fast_len(_SAMPLES_PER_TURN_OF_PHASE * max(16, layout.highest))
        self._pixels = np.flatnonzero(lit).astype(np.uint32)
        self._positions = (azimuth[lit] / math.tau % 1 * self._samples).astype(np.float32)
        self._gains = (gains / gains.max() / math.sqrt(peak)).astype(np.float32)
        shifts = carrier[lit] / math.tau + (0 if correction is None else correction[lit])
        self._shifts = np.pad(shifts % 1, (0, _LANES)).astype(np.float32)
        self._field = np.zeros((2, len(self._shifts)), np.float32)
        self._binary = levels is None
        self._levels = np.array([0, MIRROR_ON], np.uint8) if levels is None else np.append(levels, levels[-1])
        self._strengths = (line_share if levels is None else blaze_depth)(_MAGNITUDES).astype(np.float32)

    def __call__(self, coefficients: Array, out: Array) -> bool:
        """Write the grey levels for one frame's `coefficients` [sign, order] into `out` [y, x].

        Returns False if the field passes the `peak`, and so was clipped.
        """
        spectrum = np.zeros(self._samples, np.complex64)
        spectrum[self._charges] = coefficients[self._places]
        table = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
        _sample_ring(np.concatenate([table, table[:2]]), self._positions, self._gains, self._field)
        out.fill(blank_level(None if self._binary else self._levels))
        _encode(self._field, self._shifts, self._pixels, self._strengths, self._levels, self._binary, out.reshape(-1))
        return bool(np.abs(table).max() ** 2 < 1.01 * self._peak)


def blank_level(levels: Array | None) -> int:
    """The grey level of a hologram's dark areas, for `levels` as `FieldEncoder` takes them."""
    return 0 if levels is None else int(levels[PHASE_STEPS // 2])


@kernel
def _sample_ring(table: Array, positions: Array, gains: Array, field: Array) -> None:
    """Interpolate `table` at each pixel's position, into `field` [real or imaginary, pixel]."""
    for i in range(len(positions)):
        below = np.uint32(positions[i])
        first, second, share = table[below], table[below + np.uint32(1)], positions[i] - np.float32(below)
        field[0, i] = gains[i] * (first.real + share * (second.real - first.real))
        field[1, i] = gains[i] * (first.imag + share * (second.imag - first.imag))


@kernel
def _encode(
    field: Array, shifts: Array, pixels: Array, strengths: Array, levels: Array, binary: bool, out: Array
) -> None:
    """Set the `pixels` of the flat `out`. `strengths` holds the grating's depth, or its lines' share, by magnitude."""
    magnitudes, turns = np.empty(_CHUNK, np.int32), simd.empty(_CHUNK)
    for start in range(0, len(pixels), _CHUNK):
        count = min(_CHUNK, len(pixels) - start)
        for i in range(0, count, _LANES):
            u, v = simd.load(field, start + i, _LANES), simd.load(field, field.shape[1] + start + i, _LANES)
            magnitude = simd.sqrt(u * u + v * v + 1e-24)
            quarter, rest = azimuth_in_turns(u / magnitude, v / magnitude)
            turn = quarter + rest + simd.load(shifts, start + i, _LANES)
            simd.store(turns, i, simd.minimum(turn - simd.floor(turn + 0.5), 0.5))
            simd.store(magnitudes, i, simd.minimum(magnitude, 1) * (len(strengths) - 1) + 0.5)
        for i in range(count):
            strength = strengths[np.uint32(magnitudes[i])]
            if binary:
                entry = np.uint32(np.float32(2) * abs(turns[i]) < strength)
            else:
                entry = np.uint32((np.float32(0.5) + strength * turns[i]) * np.float32(PHASE_STEPS))
            out[pixels[np.uint64(start + i)]] = levels[entry]
