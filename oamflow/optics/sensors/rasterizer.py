"""From compact light to an intensity on a grid, for the impairments and sensors that need one."""

import functools
import math

import numpy as np

from oamflow.core.stream import Array, Spec
from oamflow.core.units import LENGTH
from oamflow.numerics.polar import from_middle
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.circles import Circles, Places, evaluate, locate
from oamflow.optics.beams.intensity_pattern import IntensityPattern
from oamflow.optics.beams.light import OFF_AXIS_KEY, CompactLight, TransmitterDesign

_MAX_SIZE = 4096
_ROOM = 1.15  # The default grid's reach over the beam's, for a beam that moves.


def required_pitch(design: TransmitterDesign, ripple: float = 0.0) -> float:
    """A pitch for the beam's fringes, with `ripple` radians a metre more from an impairment."""
    fringes = design.beam.fringes(design.modes)
    return math.pi / max(1.35 * fringes, fringes + ripple)


def grid_spec(light: Spec, design: TransmitterDesign, ripple: float, size: int | None, pitch: float | None) -> Spec:
    """The spec of compact light once it is sampled. What is left open is fitted to the beam."""
    fine = required_pitch(design, ripple)
    if pitch and pitch > 1.2 * fine:
        raise ValueError(
            f"a `grid_pitch` of {LENGTH.format(pitch)} under-samples this light; "
            f"use {LENGTH.format(fine, 2)} or less, or leave it unset"
        )
    pitch = pitch or fine
    needed = 2 * math.ceil(_ROOM * beam_types.annulus(design.beam, design.modes, beam_types.DARK_MARGIN)[1] / pitch)
    if not size and needed > _MAX_SIZE:
        raise ValueError(
            f"this light needs a grid of {needed:,} samples of {LENGTH.format(pitch)} a side, over the default "
            f"limit of {_MAX_SIZE:,}; use fewer modes or a coarser impairment, or give `grid_size`"
        )
    meta = {key: value for key, value in light.meta.items() if key != OFF_AXIS_KEY}
    return Spec(
        "light", np.float32, (size or needed,) * 2, meta | {"beam": beam_types.to_meta(design.beam), "pitch": pitch}
    )


def max_offset(design: TransmitterDesign, shape: tuple[int, ...], pitch: float) -> float:
    """How far the beam can move along an axis before a grid cuts it."""
    return min(shape) * pitch / 2 - beam_types.annulus(design.beam, design.modes, beam_types.LIT_MARGIN)[1]


class Rasterizer:
    """Samples patterns at the points of a grid that is centred on the optical axis."""

    def __init__(self, design: TransmitterDesign, shape: tuple[int, ...], pitch: float) -> None:
        self._design, self._shape, self._peak = design, shape, design.peak_intensity()
        self._y, self._x = (from_middle(size) * pitch for size in shape)
        self._room = max_offset(design, shape, pitch)
        self._aim: tuple[Circles, float, float] | None = None
        self._places: Places

    @staticmethod
    def memory(shape: tuple[int, ...], pitch: float, inner: float, outer: float) -> float:
        """About the most bytes that drawing a frame takes, for light that lies between two radii."""
        samples = math.prod(shape)
        return 17 * samples + 36 * min(samples, math.pi * (outer**2 - inner**2) / pitch**2)

    def cuts_beam(self, frame: CompactLight) -> bool:
        """Whether some of the beam falls beyond the grid."""
        return bool(np.abs(frame.offsets).max() > self._room)

    @functools.cached_property
    def _clear_air(self) -> IntensityPattern:
        return IntensityPattern.in_clear_air(self._design.beam, self._design.modes, self._design.coherent)

    def draw(self, frame: CompactLight, pattern: IntensityPattern | None = None) -> Array:
        """One frame, in clear air unless a pattern is given."""
        pattern = pattern or self._clear_air
        x, y = frame.offsets.tolist()
        if (aim := (pattern.circles, x, y)) != self._aim:
            self._aim, self._places = aim, locate(pattern.circles, self._x - x, self._y[:, None] - y)
        image = np.zeros(self._shape, np.float32)
        evaluate(pattern.circles, pattern.series(frame), self._places, image.reshape(-1))
        if frame.backgrounds:
            image += frame.backgrounds * self._peak
        return image
