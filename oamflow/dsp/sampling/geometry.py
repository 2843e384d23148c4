"""Where the beam is on each image, whether that comes from nominal values, from parameters or from a calibration."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array, Batch, Spec
from oamflow.dsp.sampling.zones import AnnulusZones
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.ring_layout import RingLayout

# A stream whose gain is unknown has this key in its `meta`. For calibrated images it holds their `origin` on the
# sensor, and the sensor's `pitch`.
COUNTS_KEY = "_in_counts"
# In a calibrated frame's tags, this key holds the beam's shape. Recordings store both keys, so their values are fixed.
_SHAPE_TAG = "_aim"


class Geometry(NamedTuple):
    """A beam on one image, and the annulus from `inner` to `outer` that holds its light.

    Lengths are in pixels, and radii are measured with the beam's ellipticity undone.
    """

    center: complex  # As x + iy.
    stretch: complex  # As in `Ellipse`.
    beam: beam_types.Beam | None  # If None, the light is taken to fill the annulus evenly.
    inner: float
    outer: float
    gain: float | None  # Counts per unit intensity. If None, an amplitude is its pair's total counts.

    @property
    def ellipse(self) -> Ellipse:
        """The centre and the stretch, which define polar coordinates on the image."""
        return Ellipse(self.center, self.stretch)

    def with_center(self, center: complex) -> "Geometry":
        """The same geometry, moved to `center`."""
        return Geometry(center, *self[1:])

    def same_shape(self, other: "Geometry | None") -> bool:
        """Whether `other` is the same geometry apart from its centre."""
        return other is not None and self[1:] == other[1:]

    def gains(self, modes: Array) -> Array:
        """The factor from A_p · u_p(r) to a pixel's counts, as [mode].

        If amplitudes are total counts, it is infinite for a mode that is too fine for the pixels or lies mostly outside
        the annulus. Dividing by it then gives that mode as 0.
        """
        if self.gain is not None or self.beam is None:
            return np.full(len(modes), self.gain or 1.0)
        r = np.linspace(*beam_types.annulus(self.beam, modes, beam_types.DARK_MARGIN + 1), 4096)
        light = self.beam.intensity(modes, r) * (np.pi * r * (r[1] - r[0]))[:, None]
        counts = light.sum(axis=0)
        inside = AnnulusZones(self.inner, self.outer, np.inf).window.weight(r) @ light > counts / 2
        return np.where(inside & (modes <= np.pi / 2 * (r @ light) / counts), 1 / counts, np.inf)

    def to_tag(self, origin: complex) -> dict[str, Any]:
        """Describe this geometry as a frame's tags, for an image whose first pixel is at `origin` on the sensor."""
        assert self.beam
        center, stretch = self.center + origin, [self.stretch.real, self.stretch.imag]
        shape = {"beam": beam_types.to_meta(self.beam), "stretch": stretch, "radii": [self.inner, self.outer]}
        return {"center": [center.real, center.imag], _SHAPE_TAG: shape}

    @staticmethod
    def from_tag(tag: Mapping[str, Any], origin: complex) -> "Geometry | None":
        """Read a geometry from the tags that `to_tag` wrote. Returns None if no beam had been seen by that frame."""
        if "center" not in tag:
            raise ValueError("these frames have lost the tags that `calibration` gave them")
        if not (shape := tag.get(_SHAPE_TAG)):
            return None
        beam, (inner, outer) = beam_types.from_meta(shape["beam"]), shape["radii"]
        return Geometry(complex(*tag["center"]) - origin, complex(*shape["stretch"]), beam, inner, outer, None)


class StreamGeometry:
    """Gives the `Geometry` of each frame in a stream of images, or of profiles made from images.

    `center`, as (x, y) in pixels of the sensor, and `pitch`, in metres, override what the stream says. `modes` are
    those that a nominal annulus must hold, by default the stream's.
    """

    def __init__(
        self,
        spec: Spec,
        center: tuple[float, float] | None = None,
        pitch: float | None = None,
        modes: Array | None = None,
    ) -> None:
        calibrated = spec.meta.get(COUNTS_KEY, {})
        self.origin = complex(*calibrated.get("origin", (0, 0)))
        self.pitch: float | None = pitch or spec.meta.get("pitch") or calibrated.get("pitch")
        self._center = None if center is None else complex(*center) - self.origin
        self._last: Geometry | None = None
        self._last_shape: Any = None
        #: The geometry of every frame, or None if each frame's tags hold its own.
        self.fixed = None if "origin" in calibrated else self._nominal(spec, modes)

    def for_batch(self, batch: Batch) -> list[Geometry | None]:
        """The geometry of each frame of a batch, with None for a frame before any beam was seen."""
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
        if isinstance(beam, beam_types.PerfectVortex) and (layout := RingLayout.from_meta(spec.meta)):
            radii = max(0.0, layout.beams(beam)[-1].radius - beam_types.LIT_MARGIN * beam.width), radii[1]
        return Geometry(center, 0j, beam, *radii, spec.meta.get("gain", 1.0))


def lit_radii(beam: beam_types.Beam | None, modes: Array | None, margin: float) -> tuple[float, float] | None:
    """The inner and outer radius of a beam's light with `margin` widths to spare, or None if they are unknown.

    They are unknown with no `beam`, and for a Laguerre-Gauss beam with no `modes`.
    """
    if beam and (isinstance(beam, beam_types.PerfectVortex) or modes is not None):
        return beam_types.annulus(beam, np.ones(1) if modes is None else modes, margin)
    return None
