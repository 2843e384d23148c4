"""What a phase screen does to each pair: back to the screen, through it, and forward to the detector.

A charge ℓ that meets harmonic n of the screen's exp(iφ) becomes the harmonic ℓ + n. So all the work is
on the circles that a pair lights, and on as many harmonics as the screen has, however high the mode.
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
from oamflow.optics.channel.propagation import EDGE, Path, Propagator, sideways

_GROUP = 16  # Neighbouring modes that go through the matrices together.
_STEEPEST = math.sin(math.radians(60))


class Group(NamedTuple):
    """Some pairs, their circles at the screen and at the detector, and the screen's highest harmonic there."""

    pairs: slice
    start: Circles
    end: Circles
    spread: int


@dataclass(frozen=True)
class ScatterLayout:
    """How finely and how widely the light is sampled."""

    path: Path
    groups: list[Group]

    @classmethod
    def for_beam(cls, beam: Beam, modes: Array, distance: float, wavelength: float, ripple: float) -> "ScatterLayout":
        """For a screen that adds up to `ripple` radians a metre to the light's own spatial frequencies."""
        band = beam.bandwidth(modes) + ripple
        if EDGE * band > _STEEPEST * 2 * math.pi / wavelength:
            raise ValueError(
                f"this light would vary over {LENGTH.format(2 * math.pi / band, 2)}, too near its "
                f"wavelength of {LENGTH.format(wavelength)} to be propagated; use fewer modes, a larger beam, "
                "weaker turbulence or a larger `inner_scale`"
            )
        # A sum over circles is exact while the kernel and the light together make under one turn a step.
        before, after = (beam.radial_bandwidth(modes, z, wavelength) for z in (distance, 0))
        start_step = 2 * math.pi / (EDGE * band + before + ripple)
        end_step = min(2 * math.pi / (EDGE * band + after), 0.9 * math.pi / ripple, beam.width / 6)
        margin = math.hypot(DARK_MARGIN, sideways(distance, wavelength, ripple) / beam.width)
        groups = []
        starts = np.unique((modes - 1) // _GROUP, return_index=True)[1].tolist()
        for pairs in map(slice, starts, [*starts[1:], len(modes)]):
            start = Circles.between(*beam.annulus_before(modes[pairs], distance, wavelength), start_step)
            end = Circles.between(*annulus(beam, modes[pairs], margin), end_step)
            groups.append(Group(pairs, start, end, math.ceil(ripple * start.outer) + 8))
        start, end = _covering([group.start for group in groups]), _covering([group.end for group in groups])
        return cls(Path(start, end, distance, wavelength, band, int(modes[-1]) + groups[-1].spread), groups)

    @property
    def memory(self) -> int:
        """The bytes of the matrices, and of every pair's envelopes."""
        envelopes = sum((pairs.stop - pairs.start) * len(end) * 4 * spread for pairs, _, end, spread in self.groups)
        tiles = self.path.tiles() if envelopes < 2**36 else []  # Or just counting them would take minutes.
        return 8 * (envelopes + sum(len(start) * len(end) * harmonics for start, end, harmonics in tiles))


class Scatterer:
    """One beam on one path, for any number of screens."""

    def __init__(self, beam: Beam, modes: Array, distance: float, wavelength: float, ripple: float) -> None:
        self._layout, self._modes = ScatterLayout.for_beam(beam, modes, distance, wavelength, ripple), modes
        self._propagator = Propagator(self._layout.path)
        self._fields = self._propagator.back(beam.field(modes, self._layout.path.end.radii).T, modes)

    def envelopes(self, phase: Array, pitch: float) -> Iterator[Envelopes]:
        """Each pair at the detector, behind a screen whose middle sample is on the beam's centre."""
        circles = self._layout.path.start
        screen = _series(phase, pitch, circles, self._layout.groups[-1].spread)
        for group in self._layout.groups:
            middle = len(screen) // 2
            yield self._through(
                group, screen[middle - group.spread : middle + group.spread + 1, group.start.within(circles)]
            )

    def _through(self, group: Group, screen: Array) -> Envelopes:
        """The charge -p behind a screen is the mirror image of +p behind the mirrored screen."""
        modes, count = self._modes[group.pairs], len(screen)
        fields = self._fields[group.pairs, group.start.within(self._layout.path.start)]
        both = np.stack([screen, screen[::-1]], axis=1)
        behind = np.zeros((count + modes[-1] - modes[0], 2, *fields.shape), np.complex64)
        for pair, shift in enumerate(modes - modes[0]):
            np.multiply(both, fields[pair], out=behind[shift : shift + count, :, pair])
        behind = behind.reshape(len(behind), 2 * len(modes), -1)
        arrived = self._propagator.forward(behind, int(modes[0]) - group.spread, group.start, group.end)
        series = np.empty((2, len(modes), count, len(group.end)), np.complex64)
        for pair, shift in enumerate(modes - modes[0]):
            series[0, pair] = arrived[shift : shift + count, pair]
            series[1, pair, ::-1] = arrived[shift : shift + count, len(modes) + pair]
        return Envelopes(group.pairs, group.end, series)


def _covering(parts: list[Circles]) -> Circles:
    return Circles(min(part.first for part in parts), max(part.stop for part in parts), parts[0].step)


def _series(phase: Array, pitch: float, circles: Circles, spread: int) -> Array:
    """exp(i · phase) on the circles, as [harmonic from -spread to spread, circle]."""
    count = scipy.fft.next_fast_len(5 * spread // 2)
    points = np.outer(np.exp(2j * np.pi * np.arange(count) / count), circles.radii / pitch)
    middle = (len(phase) - 1) / 2
    sampled = scipy.ndimage.map_coordinates(phase, [points.imag + middle, points.real + middle], mode="mirror")
    series = scipy.fft.fft(np.exp(1j * sampled).astype(np.complex64), axis=0, norm="forward")
    return np.asarray(series[np.arange(-spread, spread + 1)])
