"""Each pair's field at the detector, when a phase screen stands some distance before it.

The clear-air field is propagated back to the screen, multiplied by exp(i · phase), and propagated forward again.
Harmonic n of that factor turns the charge ℓ into ℓ + n. So a pair needs only the circles that it lights, and only as
many harmonics as the screen has, however high its mode. Lengths are in metres.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from oamflow.core.stream import Array
from oamflow.core.units import LENGTH
from oamflow.optics.beams.beam_types import DARK_MARGIN, Beam, annulus
from oamflow.optics.beams.circles import Circles
from oamflow.optics.beams.intensity_pattern import Envelopes
from oamflow.optics.channel.propagation import BAND_EDGE, FreeSpacePath, Propagator, lateral_shift

_GROUP_SIZE = 16  # Neighbouring modes that go through the matrices together.
_MAX_SINE = math.sin(math.radians(60))  # Of the steepest ray that is propagated.


class ModeGroup(NamedTuple):
    """Neighbouring pairs that are propagated together."""

    pairs: slice  # Their place among the modes.
    start: Circles  # The circles that they light at the screen.
    end: Circles  # The circles that they light at the detector.
    spread: int  # The screen's highest harmonic on `start`.


@dataclass(frozen=True)
class ScatterLayout:
    """The circles and harmonics on which the light is sampled, at the screen and at the detector."""

    path: FreeSpacePath
    groups: list[ModeGroup]

    @classmethod
    def for_beam(
        cls, beam: Beam, modes: Array, distance: float, wavelength: float, screen_band: float
    ) -> "ScatterLayout":
        """Choose the sampling for a screen that adds up to `screen_band` radians per metre to the beam's bandwidth."""
        band = beam.bandwidth(modes) + screen_band
        if BAND_EDGE * band > _MAX_SINE * 2 * math.pi / wavelength:
            raise ValueError(
                f"this light would vary over {LENGTH.format(2 * math.pi / band, 2)}, too near its "
                f"wavelength of {LENGTH.format(wavelength)} to be propagated; use fewer modes, a larger beam, "
                "weaker turbulence or a larger `inner_scale`"
            )
        # A sum over circles is exact as long as G times the field has less than one cycle per radial step.
        before, after = (beam.radial_bandwidth(modes, z, wavelength) for z in (distance, 0))
        start_step = 2 * math.pi / (BAND_EDGE * band + before + screen_band)
        end_step = min(2 * math.pi / (BAND_EDGE * band + after), 0.9 * math.pi / screen_band, beam.width / 6)
        margin = math.hypot(DARK_MARGIN, lateral_shift(distance, wavelength, screen_band) / beam.width)
        groups = []
        starts = np.unique((modes - 1) // _GROUP_SIZE, return_index=True)[1].tolist()
        for pairs in map(slice, starts, [*starts[1:], len(modes)]):
            start = Circles.between(*beam.annulus_upstream(modes[pairs], distance, wavelength), start_step)
            end = Circles.between(*annulus(beam, modes[pairs], margin), end_step)
            groups.append(ModeGroup(pairs, start, end, math.ceil(screen_band * start.outer) + 8))
        start, end = _covering([group.start for group in groups]), _covering([group.end for group in groups])
        return cls(FreeSpacePath(start, end, distance, wavelength, band, int(modes[-1]) + groups[-1].spread), groups)

    @property
    def memory(self) -> int:
        """The memory needed for the propagation matrices and every pair's envelopes, in bytes."""
        envelopes = sum((pairs.stop - pairs.start) * len(end) * 4 * spread for pairs, _, end, spread in self.groups)
        tiles = self.path.tiles() if envelopes < 2**36 else []  # Listing more tiles would take minutes.
        return 8 * (envelopes + sum(len(start) * len(end) * harmonics for start, end, harmonics in tiles))


class Scatterer:
    """Sends one beam through any number of phase screens. The arguments are those of `ScatterLayout.for_beam`."""

    def __init__(self, beam: Beam, modes: Array, distance: float, wavelength: float, screen_band: float) -> None:
        self._layout, self._modes = ScatterLayout.for_beam(beam, modes, distance, wavelength, screen_band), modes
        self._propagator = Propagator(self._layout.path)
        self._fields = self._propagator.back(beam.field(modes, self._layout.path.end.radii).T, modes)

    def envelopes(self, phase: Array, pitch: float) -> Iterator[Envelopes]:
        """Yield the envelopes at the detector, a group of pairs at a time.

        `phase` is the screen [y, x] in radians, with samples of this `pitch` and its middle on the beam's centre.
        """
        circles = self._layout.path.start
        screen = _screen_series(phase, pitch, circles, self._layout.groups[-1].spread)
        for group in self._layout.groups:
            middle = len(screen) // 2
            yield self._scatter_group(
                group, screen[middle - group.spread : middle + group.spread + 1, group.start.within(circles)]
            )

    def _scatter_group(self, group: ModeGroup, screen: Array) -> Envelopes:
        """Only positive charges are propagated: -p behind a screen is the mirror image of +p behind its mirror."""
        modes, count = self._modes[group.pairs], len(screen)
        fields = self._fields[group.pairs, group.start.within(self._layout.path.start)]
        both = np.stack([screen, screen[::-1]], axis=1)
        behind = np.zeros((count + modes[-1] - modes[0], 2, *fields.shape), np.complex64)
        for pair, shift in enumerate(modes - modes[0]):
            np.multiply(both, fields[pair], out=behind[shift : shift + count, :, pair])
        behind = behind.reshape(len(behind), 2 * len(modes), -1)
        propagated = self._propagator.forward(behind, int(modes[0]) - group.spread, group.start, group.end)
        series = np.empty((2, len(modes), count, len(group.end)), np.complex64)
        for pair, shift in enumerate(modes - modes[0]):
            series[0, pair] = propagated[shift : shift + count, pair]
            series[1, pair, ::-1] = propagated[shift : shift + count, len(modes) + pair]
        return Envelopes(group.pairs, group.end, series)


def _covering(parts: list[Circles]) -> Circles:
    return Circles(min(part.first for part in parts), max(part.stop for part in parts), parts[0].step)


def _screen_series(phase: Array, pitch: float, circles: Circles, spread: int) -> Array:
    """exp(i · phase) on the circles, as [harmonic from -spread to spread, circle]."""
    count = scipy.fft.next_fast_len(5 * spread // 2)
    points = np.outer(np.exp(2j * np.pi * np.arange(count) / count), circles.radii / pitch)
    middle = (len(phase) - 1) / 2
    sampled = scipy.ndimage.map_coordinates(phase, [points.imag + middle, points.real + middle], mode="mirror")
    series = scipy.fft.fft(np.exp(1j * sampled).astype(np.complex64), axis=0, norm="forward")
    return np.asarray(series[np.arange(-spread, spread + 1)])
