from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeInt

from oamflow import Angle, Array, Batch, Block, Field, Length, Port, Spec
from oamflow.core.reuse import reuse
from oamflow.core.stream import blank_batch, final
from oamflow.dsp.aperture import Aperture, check_pixels
from oamflow.dsp.calibration.geometry import AIM_TAG, COUNTS_KEY, Aim
from oamflow.dsp.matched.centre import CentreFollower
from oamflow.dsp.matched.detectors import DetectorFilter
from oamflow.dsp.matched.pixels import PixelFilter
from oamflow.dsp.oval import Oval
from oamflow.dsp.polar import edge_distance
from oamflow.formats import calibration_file
from oamflow.optics import beams

from ..common import Modes, calibration_tags, check_counts, detector_mask, one_each, shown_ring, wanted_modes, width
from ..symbols import amplitudes_spec
from .references import check_saved, gather

_ONLY_FOR = {"image": ("center", "pitch"), "ring": ("dead", "angles", "calibration")}


class MatchedFilter(Block):
    """Give each pair's A · exp(iΔφ) with the least noise, in place of `restorer` and `demux`.

    In an image it finds the beam's centre, and weights every lit pixel by each mode's radial profile. On a
    ring array it solves by least squares, so detectors may be dead or unevenly placed. The nominal gain and
    the roll-off are divided out.

    The beam is the nominal one, or that which a `calibration` block before it found. A is then in counts.
    """

    inputs = (Port("in", "image|ring"),)
    outputs = (Port("out", "amplitudes"),)
    live: tuple[str, ...] = ("center",)

    modes: Modes | None = Field(None, description="A count or a list. By default the beam's nominal modes.")
    center: tuple[float, float] | None = Field(None, description="Images: [x, y] in pixels, in place of tracking.")
    pitch: Length | None = Field(None, gt=0, description="Images: the side of a pixel. By default the nominal one.")
    dead: list[NonNegativeInt] = Field([], description="Rings: the detectors to leave out, counted from 0.")
    angles: list[Angle] | None = Field(None, description="Rings: each one's azimuth. By default the nominal ones.")
    calibration: Path | None = Field(None, description="Rings: a saved calibration's gains, offsets and dead ones.")

    def configure(self, spec: Spec) -> Spec:
        check_counts(spec)
        other = "ring" if spec.kind == "image" else "image"
        if given := [name for name in _ONLY_FOR[other] if getattr(self, name)]:
            raise ValueError(f"`{given[0]}` is for {other} frames, and these are {spec.kind} frames")
        self._spec, self._modes = spec, wanted_modes(self.modes, spec)
        self._beam = beams.from_meta(spec.meta["beam"]) if "beam" in spec.meta else None
        self._gain, self._black = spec.meta.get("gain", 1.0), spec.meta.get("black_level", 0.0)
        self._calibrated = COUNTS_KEY in spec.meta
        self.stateless = spec.kind == "ring" or bool(self.center)
        if not self.center:
            self.live = ()
        (self._for_ring if spec.kind == "ring" else self._for_camera)(spec)
        return amplitudes_spec(spec.meta, self._modes)

    def open(self) -> None:
        blank = blank_batch(self._spec).data  # To load the kernels.
        if self._spec.kind == "ring":
            self._from_ring(blank)
            return
        self._aim: Aim | None = None
        self._tune(self._beam or beams.PerfectVortex(4, 2), self._pitch)
        self._from_image(blank[0], self._oval)

    def retune(self) -> None:
        if not self.center:
            raise ValueError("a `center` that was given at the start can be moved, but not unset")
        self._for_camera(self._spec)

    def process(self, batch: Batch) -> Array:
        if self._spec.kind == "ring":
            return final(self._from_ring(batch.data))
        if self._calibrated:
            return np.stack(list(map(self._as_aimed, batch.data, calibration_tags(batch))))
        return np.asarray(np.stack([self._from_image(image, self._oval) for image in batch.data]) / self._gain)

    def _show(self, batch: Batch) -> dict[str, Any]:
        unaimed = self._spec.kind == "ring" or (self._calibrated and not self._aim)
        return {} if unaimed else shown_ring(self._spec, self._oval, self._radii)

    def _for_ring(self, spec: Spec) -> None:
        aperture, alive = Aperture.of_ring(width(spec), spec.meta), ~detector_mask(self.dead, width(spec))
        self._offsets = self._gains = None
        if self.calibration:
            if self._calibrated:
                raise ValueError("these frames are already calibrated; remove that block, or this `calibration`")
            check_saved(self.calibration, saved := calibration_file.load(self.calibration), spec)
            known = gather(spec, saved, None, None, self.context.warn)
            self._offsets, self._gains, alive = known.dark, known.gains, alive & ~known.bad
        listed = self.angles or spec.meta.get("angles")
        angles = one_each("angles", listed, len(alive), "detectors") if listed else None
        beam, sent = self._beam if aperture.outer else None, np.array(spec.meta.get("modes", self._modes))
        self._detectors = DetectorFilter(aperture, beam, self._modes, sent, alive, angles)
        if self._calibrated:
            self._gain = aperture.response_to_sum(beam, self._modes) / aperture.response(beam, self._modes)

    def _from_ring(self, counts: Array) -> Array:
        if self._gains is not None:
            counts = (counts - (self._black if self._offsets is None else self._offsets)) / self._gains
        return np.asarray(self._detectors(counts) / np.float32(self._gain))

    def _for_camera(self, spec: Spec) -> None:
        if len(spec.shape) != 2:
            raise ValueError(f"an image has two axes, not {spec}")
        center = self.center or ((spec.shape[1] - 1) / 2, (spec.shape[0] - 1) / 2)
        self._oval = Oval(complex(*center))
        self._pitch = 1.0 if self._calibrated else float(self.pitch or spec.meta.get("pitch", 0))
        if self._calibrated and (self.center or self.pitch):
            raise ValueError("`center` and `pitch` do not apply behind a `calibration`, which finds the geometry")
        if self._calibrated:
            return
        if not (self._beam and self._pitch):
            missing = "pitch; give `pitch`, or" if self._beam else "beam;"
            raise ValueError(f"these images have no nominal {missing} put a `calibration` block before this one")
        check_pixels(self._beam.ring_radius(np.arange(1, self._modes[-1] + 1)), self._modes, self._pitch)
        if edge_distance(spec.shape, center) < self._beam.ring_radius(self._modes)[-1] / self._pitch:
            raise ValueError("the beam's ring does not fit in the frame; use a larger sensor or a smaller beam")

    def _tune(self, beam: beams.Beam, pitch: float) -> None:
        self._pixels = reuse(PixelFilter, beam, self._modes, pitch)
        self._follower = None if self.center else CentreFollower(beam, self._modes, pitch)
        self._radii = [radius / pitch for radius in beams.annulus(beam, self._modes, beams.LIT)]

    def _from_image(self, image: Array, near: Oval) -> Array:
        self._oval = oval = self._follower.follow(image, near, self._black) if self._follower else near
        if edge_distance(image.shape, (oval.center.real, oval.center.imag)) < self._radii[1] and image.any():
            self.context.warn("the beam is cut by the frame's edge, or is not there")
        return self._pixels(image, oval)

    def _as_aimed(self, image: Array, tag: Mapping[str, Any]) -> Array:
        if AIM_TAG not in tag:  # No beam has been seen yet.
            return np.zeros(len(self._modes), np.complex64)
        if (aim := Aim.from_tag(tag[AIM_TAG])) != self._aim:
            self._aim = aim
            self._tune(aim.beam, 1.0)
        center = complex(*tag["center"]) - complex(*self._spec.meta[COUNTS_KEY]["origin"])
        return np.asarray(self._from_image(image, Oval(center, aim.stretch)) * self._pixels.counts)
