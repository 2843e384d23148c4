from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeInt

from oamflow import Angle, Array, Batch, Block, Field, Length, Port, Spec, format_quantity, freeze, hook
from oamflow.dsp.calibration.beam.search import SearchResult
from oamflow.dsp.calibration.beam.tracker import BeamTracker
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.aperture import Aperture, check_pixel_limit
from oamflow.dsp.sampling.geometry import COUNTS_KEY, Geometry, StreamGeometry
from oamflow.dsp.sampling.matched_filter_camera import CameraMatchedFilter, LayoutMatchedFilter, resolved_modes
from oamflow.dsp.sampling.matched_filter_ring import RingMatchedFilter
from oamflow.formats.saved import calibration_file
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.ring_layout import RingLayout

from .._frame_checks import check_counts, row_length
from .._list_parameters import detector_mask, listed_values
from .._modes import Modes, modes_to_receive
from ._amplitudes import amplitudes_spec, known_phases
from ._ring_preview import ring_preview
from ._sensor_maps import check_saved, load_sensor_maps
from ._unresolved_modes import with_unresolved_warnings
from ._warm_up import sample_small_image, track_small_beam

_ONLY_FOR = {"image": ("center", "pitch"), "ring": ("dead", "angles", "calibration", "known_phases")}


class MatchedFilter(Block):
    """Give each pair's A · exp(iΔφ) with the least noise, in place of `restorer` and `demux`.

    In an image it finds the beam's centre, and weights every lit pixel by each mode's radial profile. On a
    ring array it solves by least squares, so detectors may be dead or unevenly placed. The nominal gain and
    the roll-off are divided out.

    It also reads the odd harmonics and the concentric rings that a stream declares. The beam is the nominal one, or
    that which a `calibration` block before it found. A is then in counts.
    """

    inputs = (Port("in", "image|ring"),)
    outputs = (Port("out", "amplitudes"),)
    live: tuple[str, ...] = ("center",)

    modes: Modes | None = Field(
        None, description="The pair modes, as a count or a list. By default the beam's nominal modes."
    )
    center: tuple[float, float] | None = Field(None, description="Images: [x, y] in pixels, in place of tracking.")
    pitch: Length | None = Field(None, gt=0, description="Images: the side of a pixel. By default the nominal one.")
    dead: list[NonNegativeInt] = Field([], description="Rings: the detectors to leave out, counted from 0.")
    angles: list[Angle] | None = Field(None, description="Rings: the detectors' azimuths. By default nominal.")
    calibration: Path | None = Field(None, description="Rings: a saved calibration's gains, offsets and dead ones.")
    known_phases: bool = Field(
        False, description="Rings: fit only a real amplitude at each nominal phase, which needs half the detectors."
    )

    def configure(self, spec: Spec) -> Spec:
        check_counts(spec)
        other = "ring" if spec.kind == "image" else "image"
        if given := [name for name in _ONLY_FOR[other] if getattr(self, name)]:
            raise ValueError(f"`{given[0]}` is for {other} frames, and these are {spec.kind} frames")
        self._spec, self._modes = spec, modes_to_receive(self, self.modes, spec)
        self._beam = beam_types.from_meta(spec.meta["beam"]) if "beam" in spec.meta else None
        self._layout = RingLayout.from_meta(spec.meta)
        if not self.center:
            self.live = ()
        (self._configure_ring if spec.kind == "ring" else self._configure_camera)(spec)
        self.stateless = spec.kind == "ring" or not self._tracks
        return amplitudes_spec(spec.meta, self._modes)

    def open(self) -> None:
        if self._spec.kind == "ring":
            return
        self._geometry: Geometry | None = None
        self._tracker: BeamTracker | None = None
        if nominal := self._geometries.fixed:
            self._set_geometry(nominal)
        if nominal and self._tracks:
            sensor, self._light = CameraSensor(np.zeros(self._spec.shape, bool)), np.zeros(self._spec.shape, np.float32)
            self._tracker = BeamTracker(sensor, self._nominal_beam, None, fixed=False)
            self._tracker.geometry = nominal

    @hook
    def warm_up(self, batch: Batch) -> None:
        if self._spec.kind == "ring":
            self.process(batch)
            return
        sample_small_image(self._spec.dtype)
        if self._tracker:
            track_small_beam(self._spec.dtype)

    def retune(self) -> None:
        if not self.center:
            raise ValueError("a `center` that was given at the start can be moved, but not unset")
        self._configure_camera(self._spec)

    def process(self, batch: Batch) -> Array | Batch:
        if self._spec.kind == "ring":
            return freeze(self._filter_ring(batch.data))
        pairs, lost = np.zeros((len(batch), len(self._modes)), np.complex64), [self._modes[:0]] * len(batch)
        for i, geometry in enumerate(self._geometries.for_batch(batch)):
            if geometry := self._locate(batch.data[i], geometry):
                self._set_geometry(geometry)
                pairs[i], lost[i] = self._pixel_filter(batch.data[i], geometry.ellipse) * self._scale, self._unresolved
        return with_unresolved_warnings(self, batch, freeze(pairs), lost)

    @hook
    def reads_part(self) -> bool:
        return self.center is None

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        return (
            ring_preview(self._geometry, self._geometries.origin)
            if self._spec.kind == "image" and self._geometry
            else {}
        )

    def _configure_ring(self, spec: Spec) -> None:
        aperture, alive = Aperture.of_ring(row_length(spec), spec.meta), ~detector_mask(self.dead, row_length(spec))
        self._offsets = self._gains = None
        self._gain, self._black = spec.meta.get("gain", 1.0), spec.meta.get("black_level", 0.0)
        if self.calibration:
            if COUNTS_KEY in spec.meta:
                raise ValueError("these frames are already calibrated; remove that block, or this `calibration`")
            check_saved(self.calibration, saved := calibration_file.load(self.calibration), spec)
            known = load_sensor_maps(spec, saved, None, None, self.context.warn)
            self._offsets, self._gains, alive = known.dark, known.gains, alive & ~known.bad
        listed = self.angles or spec.meta.get("angles")
        angles = listed_values("angles", listed, len(alive), "detectors") if listed else None
        beam, sent = self._beam if aperture.outer else None, np.array(spec.meta.get("modes", self._modes))
        if self._layout and len(self._layout.counts) > 1:
            raise ValueError("one ring of detectors cannot read several rings of light")
        modes, sent = (self._layout.harmonics / 2,) * 2 if self._layout else (self._modes, sent)
        phases = known_phases(spec, self._modes) if self.known_phases else None
        self._ring_filter = RingMatchedFilter(aperture, beam, modes, sent, alive, angles, phases)
        if COUNTS_KEY in spec.meta:
            self._gain = aperture.response_per_count(beam, modes) / aperture.response(beam, modes)

    def _filter_ring(self, counts: Array) -> Array:
        if self._gains is not None:
            counts = (counts - (self._black if self._offsets is None else self._offsets)) / self._gains
        return np.asarray(self._ring_filter(counts) / np.float32(self._gain))

    def _configure_camera(self, spec: Spec) -> None:
        if len(spec.shape) != 2:
            raise ValueError(f"an image has two axes, not {spec}")
        self._geometries = StreamGeometry(spec, self.center, self.pitch, self._modes)
        nominal, pitch = self._geometries.fixed, self._geometries.pitch
        self._tracks = bool(nominal and not self.center)  # Nothing else tells where the beam is.
        if not (nominal and pitch):
            return
        if not self._beam:
            raise ValueError("these images have no nominal beam; put a `calibration` block before this one")
        if not self._layout:
            check_pixel_limit(self._beam.ring_radius(np.arange(1, self._modes[-1] + 1)), self._modes, pitch)
        elif not (resolved := resolved_modes(_vortex(nominal), self._layout)).all():
            raise ValueError(
                f"pixels of {format_quantity(pitch, Length)} resolve only {resolved.sum():,} of these "
                f"{len(resolved):,} modes; use smaller pixels, a larger beam or fewer modes"
            )
        if _distance_to_edge(spec, nominal) < self._beam.ring_radius(self._modes)[-1] / pitch:
            raise ValueError("the beam's ring does not fit in the frame; use a larger sensor or a smaller beam")

    def _locate(self, image: Array, geometry: Geometry | None) -> Geometry | None:
        if self._tracker:
            geometry = self._tracker(image, self._light, whole=False).geometry or geometry
        if (
            geometry
            and self._geometries.fixed
            and _distance_to_edge(self._spec, geometry) < geometry.outer
            and image.any()
        ):
            self.context.warn("the beam is cut by the frame's edge, or is not there")
        return geometry

    def _nominal_beam(self, light: Array, found: SearchResult, changed: bool) -> Geometry:
        """The nominal geometry, moved to where a search found light unless that light is mostly of another shape."""
        last = self._tracker and self._tracker.geometry
        assert last and found.rings
        return last.with_center(found.center) if found.rings.summary(last.inner, last.outer)[2] > 0.5 else last

    def _set_geometry(self, geometry: Geometry) -> None:
        if not geometry.same_shape(self._geometry):
            self._pixel_filter: CameraMatchedFilter | LayoutMatchedFilter
            if layout := self._layout:
                self._pixel_filter = self.context.reuse(
                    LayoutMatchedFilter, _vortex(geometry), layout, geometry.stretch
                )
                gains = np.where(resolved_modes(_vortex(geometry), layout), geometry.gains(self._modes[:1]), np.inf)
            else:
                self._pixel_filter = self.context.reuse(
                    CameraMatchedFilter, geometry.beam, self._modes, geometry.outer, geometry.stretch
                )
                gains = geometry.gains(self._modes)
            self._scale, self._unresolved = (1 / gains).astype(np.float32), self._modes[np.isinf(gains)]
        self._geometry = geometry


def _vortex(geometry: Geometry) -> beam_types.PerfectVortex:
    if not isinstance(geometry.beam, beam_types.PerfectVortex):
        raise ValueError("odd harmonics and rings lie on perfect vortices, and this beam is not one")
    return geometry.beam


def _distance_to_edge(spec: Spec, geometry: Geometry) -> float:
    return edge_distance(spec.shape, (geometry.center.real, geometry.center.imag))
