import math
from typing import Any

import numpy as np

from oamflow import Angle, Array, Batch, Block, Field, Length, Port, Proportion, Spec, format_quantity, freeze, hook
from oamflow.optics.beams.beam_types import LIT_MARGIN, annulus
from oamflow.optics.beams.light import OFF_AXIS_KEY, REFERENCE_HALF_WIDTH, TransmitterDesign, is_compact
from oamflow.optics.sensors.detector_ring import DetectorRing, PointSampler, RingSampler
from oamflow.optics.sensors.grid_sampling import GridToRing
from oamflow.optics.sensors.readout import Readout, read_out

from .._list_parameters import detector_mask, drawn_or_listed
from ._electronics import SATURATED, count_range, nominal_values


class RingArray(Block):
    """A simulated circular array of photodetectors, in place of a camera.

    Detector k is a sector centred on the azimuth k · arc / detectors, unless `angles` places it, and
    averages the light over its area. The receiver is not told of the gain errors, offset errors or dead detectors.
    """

    inputs = (Port("in", "light"),)
    outputs = (Port("out", "ring"),)
    stateless = True
    live = ("noise", "exposure")

    detectors: int = Field(4096, ge=1, le=2**16, description="The number of detectors.")
    radius: Length | None = Field(
        None, gt=0, description="From the axis to the detectors' middles. By default the middle of the lit annulus."
    )
    length: Length | None = Field(
        None, ge=0, description="A detector's size along the radius. By default they span the lit annulus."
    )
    fill: float = Field(0.9, ge=0, le=1, description="The share of its pitch that a detector covers; 0 is a line.")
    arc: Angle = Field(2 * math.pi, gt=0, le=6.2832, description="The angle over which the detectors are spread.")
    angles: list[Angle] | None = Field(
        None, description="Each detector's azimuth, in place of even spacing. The list's length sets `detectors`."
    )
    gain_error: Proportion | list[float] = Field(
        0.0, description="The detectors' relative gain errors: a standard deviation, drawn once a run, or a list."
    )
    offset_error: float | list[float] = Field(
        0.0, description="The detectors' offset errors, in counts: a standard deviation or a list."
    )
    dead: list[int] = Field([], description="The detectors, counted from 0, that see no light.")
    noise: Proportion = Field(
        0.0, ge=0, description="White noise on each detector: its standard deviation over the clean frame's peak."
    )
    bits: int = Field(16, ge=1, le=24, description="The converter's bit depth.")
    exposure: float = Field(
        0.8, gt=0, description="How far from black to saturation the brightest frame that can be sent reaches."
    )
    black_level: float | None = Field(None, ge=0, description="Counts in the dark. By default 1/16 of the range.")

    def configure(self, spec: Spec) -> Spec:
        self._light = spec
        self._design, self._ring = design, ring = self._fit(spec)
        self._by_points = design.coherent or spec.meta.get(OFF_AXIS_KEY) == "moving"
        if is_compact(spec) and not self._by_points:
            needed = RingSampler.memory(ring, design.modes, centered=OFF_AXIS_KEY not in spec.meta)
            self.context.check_memory(needed, "each mode's response on each detector", "use fewer `detectors` or modes")
        weights = ring.mode_weights(design.beam, design.modes)
        if (weights / design.beam.peak_intensity(design.modes)).max() < 1e-6:
            where = format_quantity(design.beam.ring_radius(design.modes)[-1], Length)
            raise ValueError(f"the detectors get no light at this `radius`; the beam's ring is at {where}")
        black, top = count_range(self.bits, self.black_level)
        self._readout = Readout(self.exposure * (top - black) / design.peak_intensity(weights), black, top, self.noise)
        self._draw_faults()
        geometry: dict[str, Any] = {"inner": ring.inner, "outer": ring.outer, "fill": ring.fill, "arc": ring.arc}
        geometry |= {"angles": self.angles} if self.angles else {}
        return Spec("ring", np.int32, (ring.count,), nominal_values(spec, design, self._readout) | geometry)

    def open(self) -> None:
        design, light = self._design, self._light
        self._peak = design.peak_intensity()
        self._sampler: PointSampler | RingSampler
        if not is_compact(light):
            self._resample = self.context.reuse(GridToRing, light.shape, light.meta["pitch"], self._ring)
        elif self._by_points:
            self._sampler = PointSampler(self._ring, design)
        else:
            self._sampler = RingSampler(self._ring, design.beam, design.modes)

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.process(batch)

    def retune(self) -> None:
        self.configure(self._light)

    def process(self, batch: Batch) -> Array:
        if is_compact(self._light):
            pairs: Any = self._design.unpack(batch.data)  # Only incoherent pairs come to a `RingSampler`.
            light = self._sampler.sample(pairs)
            light += (pairs.backgrounds * self._peak)[:, None]
        else:
            light = np.stack([self._resample(frame) for frame in batch.data])
        peaks = light.max(axis=1).astype(np.float64)
        light *= self._gains
        light += self._offsets
        if self._readout.saturates(light.max()):
            self.context.warn(SATURATED)
        counts = self.context.allocate(len(batch))
        read_out(light, np.zeros(len(batch)), peaks, batch.seq, np.uint64(self.context.key), self._readout, counts)
        return freeze(counts)

    def _fit(self, spec: Spec) -> tuple[TransmitterDesign, DetectorRing]:
        """The beam and the detectors, each fitted to the other where it was left open."""
        reach = REFERENCE_HALF_WIDTH
        if self.radius:
            reach = self.radius + (self.radius if self.length is None else self.length / 2)
        design = TransmitterDesign.from_spec(spec, reach)
        if len(design.rings) > 1:
            raise ValueError("one ring of detectors cannot read several rings of light; use a `camera`")
        inner, outer = annulus(design.beam, design.modes, LIT_MARGIN)
        radius = self.radius or (inner + outer) / 2
        length = min(outer - inner, 2 * radius) if self.length is None else self.length
        if length > 2 * radius:
            raise ValueError("detectors of this `length` would cross the centre; it can be twice the `radius` at most")
        places, inner = tuple(self.angles or ()), radius - length / 2
        return design, DetectorRing(
            len(places) or self.detectors, inner, radius + length / 2, self.fill, self.arc, places
        )

    def _draw_faults(self) -> None:
        count, rng = self._ring.count, self.context.rng()
        gains = 1 + drawn_or_listed("gain_error", self.gain_error, count, "detectors", rng)
        gains[detector_mask(self.dead, count)] = 0
        offsets = drawn_or_listed("offset_error", self.offset_error, count, "detectors", rng)
        self._gains, self._offsets = gains.astype(np.float32), (offsets / self._readout.gain).astype(np.float32)
