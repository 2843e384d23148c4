"""Where a beam lies on an image, wherever that is known from: nominal values, parameters or a calibration."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array, Batch, Spec
from oamflow.dsp.sampling.zones import Zones
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types

# A stream whose gain is not known has the first in its spec. For calibrated images it holds their `origin` in the
# sensor's frame and its `pitch`, and each frame's geometry is under the second in its tags. Recordings store both.
COUNTS_KEY, _SHAPE_TAG = "_in_counts", "_aim"


class Geometry(NamedTuple):
    """A beam on an image, and the annulus that holds its light. Lengths are in pixels of the round beam."""

    center: complex  # As x + iy.
    stretch: complex  # As in `Ellipse`.
    beam: beam_types.Beam | None  # With none, the light is taken to fill the annulus evenly.
    inner: float
    outer: float
    gain: float | None  # Counts for unit intensity. With none, an amplitude is its pair's total counts.

    @property
    def ellipse(self) -> Ellipse:
        return Ellipse(self.center, self.stretch)

    def with_center(self, center: complex) -> "Geometry":
        """The same about another centre."""
        return Geometry(center, *self[1:])

    def same_shape(self, other: "Geometry | None") -> bool:
        """Whether they differ only in their centres."""
        return other is not None and self[1:] == other[1:]

    def gains(self, modes: Array) -> Array:
        """Each mode's counts for unit amplitude, over u_p(r). It is infinite for one that the pixels cannot resolve."""
        if self.gain is not None or self.beam is None:
            return np.full(len(modes), self.gain or 1.0)
        r = np.linspace(*beam_types.annulus(self.beam, modes, beam_types.DARK_MARGIN + 1), 4096)
        light = self.beam.intensity(modes, r) * (np.pi * r * (r[1] - r[0]))[:, None]
        counts = light.sum(axis=0)
        held = Zones(self.inner, self.outer, np.inf).window.weight(r) @ light > counts / 2
        return np.where(held & (modes <= np.pi / 2 * (r @ light) / counts), 1 / counts, np.inf)

    def to_tag(self, origin: complex) -> dict[str, Any]:
        """For an image whose first pixel is at `origin` on the sensor."""
        assert self.beam
        center, stretch = self.center + origin, [self.stretch.real, self.stretch.imag]
        shape = {"beam": beam_types.to_meta(self.beam), "stretch": stretch, "radii": [self.inner, self.outer]}
        return {"center": [center.real, center.imag], _SHAPE_TAG: shape}

    @staticmethod
    def from_tag(tag: Mapping[str, Any], origin: complex) -> "Geometry | None":
        """None if no beam had been seen by that frame."""
        if "center" not in tag:
            raise ValueError("these frames have lost the tags that `calibration` gave them")
        if not (shape := tag.get(_SHAPE_TAG)):
            return None
        beam, (inner, outer) = beam_types.from_meta(shape["beam"]), shape["radii"]
        return Geometry(complex(*tag["center"]) - origin, complex(*shape["stretch"]), beam, inner, outer, None)


class StreamGeometry:
    """The geometry of each frame of a stream of images, or of profiles made from them.

    `center` is [x, y] on the sensor and `pitch` is in metres. They override what the stream says, and `modes` are
    those that the annulus is for, if not the nominal ones.
    """

    def __init__(
        self,
        spec: Spec,
        center: tuple[float, float] | None = None,
        pitch: float | None = None,
        modes: Array | None = None,
    ) -> None:
        found = spec.meta.get(COUNTS_KEY, {})
        self.origin = complex(*found.get("origin", (0, 0)))
        self.pitch: float | None = pitch or spec.meta.get("pitch") or found.get("pitch")
        self._center = None if center is None else complex(*center) - self.origin
        self._last: Geometry | None = None
        self._last_shape: Any = None
        #: That of every frame, or None if each brings its own.
        self.fixed = None if "origin" in found else self._nominal(spec, modes)

    def for_batch(self, batch: Batch) -> list[Geometry | None]:
        """None for a frame before any beam was seen."""
        if self.fixed:
            return [self.fixed] * len(batch)
        return [self._from_tag(batch.tags.get(number, {})) for number in batch.seq.tolist()]

    def _from_tag(self, tag: Mapping[str, Any]) -> Geometry | None:
        if not (self._last and tag.get(_SHAPE_TAG) == self._last_shape):
            self._last, self._last_shape = Geometry.from_tag(tag, self.origin), tag.get(_SHAPE_TAG)
        center = self._center
        return self._last and self._last.with_center(
            complex(*tag["center"]) - self.origin if center is None else center
        )

    def _nominal(self, spec: Spec, modes: Array | None) -> Geometry:
        if not self.pitch:
            raise ValueError("these images have no nominal pitch; give `pitch`, or put a `calibration` block first")
        rows, columns = spec.shape if spec.kind == "image" else (1, 1)  # A profile has no centre.
        center = complex(columns - 1, rows - 1) / 2 if self._center is None else self._center
        beam = (
            beam_types.in_pixels(beam_types.from_meta(spec.meta["beam"]), self.pitch) if "beam" in spec.meta else None
        )
        modes = np.array(spec.meta["modes"]) if modes is None and "modes" in spec.meta else modes
        radii = lit_radii(beam, modes, beam_types.LIT_MARGIN) or (
            0.0,
            edge_distance((rows, columns), (center.real, center.imag)),
        )
        return Geometry(center, 0j, beam, *radii, spec.meta.get("gain", 1.0))


def lit_radii(beam: beam_types.Beam | None, modes: Array | None, margin: float) -> tuple[float, float] | None:
    """The radii between which a beam lies, with `margin` widths to spare, if it and its modes tell."""
    if beam and (isinstance(beam, beam_types.PerfectVortex) or modes is not None):
        return beam_types.annulus(beam, np.ones(1) if modes is None else modes, margin)
    return None
