"""Sample compact light on a grid, for the impairments and sensors that need one. Lengths are in metres."""

import functools
import math

import numpy as np

from oamflow.core.stream import Array, Spec
from oamflow.core.units import LENGTH
from oamflow.numerics.polar import centered_axis
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.circles import Circles, PointsOnCircles, evaluate, locate
from oamflow.optics.beams.intensity_pattern import IntensityPattern
from oamflow.optics.beams.light import AnyCompactLight, TransmitterDesign, sampled_meta

_MAX_SIZE = 4096  # Samples along a side, unless the user gives a size.
_GRID_OVER_BEAM = 1.15  # The default grid's side over the beam's diameter, which leaves room for it to move.


def required_pitch(design: TransmitterDesign, extra_band: float = 0.0) -> float:
    """A grid pitch that resolves the beam's fringes, and `extra_band` radians per metre more from an impairment."""
    band = max(beam.intensity_bandwidth(orders) for beam, orders in design.rings)
    return math.pi / max(1.35 * band, band + extra_band)


def grid_spec(light: Spec, design: TransmitterDesign, extra_band: float, size: int | None, pitch: float | None) -> Spec:
    """The spec of a compact `light` stream after sampling. An unset `size` or `pitch` is chosen to suit the beam.

    `extra_band` is as for `required_pitch`. Raises ValueError if the pitch is too coarse or the grid too large.
    """
    required = required_pitch(design, extra_band)
    if pitch and pitch > 1.2 * required:
        raise ValueError(
            f"a `grid_pitch` of {LENGTH.format(pitch)} under-samples this light; "
            f"use {LENGTH.format(required, 2)} or less, or leave it unset"
        )
    pitch = pitch or required
    needed = 2 * math.ceil(
        _GRID_OVER_BEAM * beam_types.annulus(design.beam, design.modes, beam_types.DARK_MARGIN)[1] / pitch
    )
    if not size and needed > _MAX_SIZE:
        raise ValueError(
            f"this light needs a grid of {needed:,} samples of {LENGTH.format(pitch)} a side, over the default "
            f"limit of {_MAX_SIZE:,}; use fewer modes or a coarser impairment, or give `grid_size`"
        )
    meta = sampled_meta(light) | {"beam": beam_types.to_meta(design.beam), "pitch": pitch}
    return Spec("light", np.float32, (size or needed,) * 2, meta)


def max_offset(design: TransmitterDesign, shape: tuple[int, ...], pitch: float) -> float:
    """How far the beam can move along x or y before the edge of a grid of this `shape` and `pitch` cuts it."""
    return min(shape) * pitch / 2 - beam_types.annulus(design.beam, design.modes, beam_types.LIT_MARGIN)[1]


class Rasterizer:
    """Samples frames of compact light at the points of a grid that is centred on the optical axis."""

    def __init__(self, design: TransmitterDesign, shape: tuple[int, ...], pitch: float) -> None:
        self._design, self._shape, self._peak = design, shape, design.peak_intensity()
        self._y, self._x = (centered_axis(size) * pitch for size in shape)
        self._max_offset = max_offset(design, shape, pitch)
        self._located_for: tuple[Circles, float, float] | None = None
        self._points: PointsOnCircles

    @staticmethod
    def memory(shape: tuple[int, ...], pitch: float, inner: float, outer: float) -> float:
        """An estimate of the peak bytes needed to draw one frame whose light lies between two radii."""
        samples = math.prod(shape)
        return 17 * samples + 36 * min(samples, math.pi * (outer**2 - inner**2) / pitch**2)

    def cuts_beam(self, frame: AnyCompactLight) -> bool:
        """Whether part of this frame's beam falls outside the grid."""
        return bool(np.abs(frame.offsets).max() > self._max_offset)

    @functools.cached_property
    def _clear_air(self) -> IntensityPattern:
        return IntensityPattern.in_clear_air(self._design)

    def draw(self, frame: AnyCompactLight, pattern: IntensityPattern | None = None) -> Array:
        """One frame's intensity as float32 [y, x]: in clear air, unless the `pattern` behind a screen is given."""
        pattern = pattern or self._clear_air
        x, y = frame.offsets.tolist()
        if (key := (pattern.circles, x, y)) != self._located_for:
            self._located_for, self._points = key, locate(pattern.circles, self._x - x, self._y[:, None] - y)
        image = np.zeros(self._shape, np.float32)
        evaluate(pattern.circles, pattern.series(frame), self._points, image.reshape(-1))
        if frame.backgrounds:
            image += frame.backgrounds * self._peak
        return image
