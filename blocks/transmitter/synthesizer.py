from typing import Any, Literal

import numpy as np

from oamflow import Angle, Array, Batch, Block, Field, Length, Port, Spec
from oamflow.dsp.sampling.mode_numbers import MAX_MODE, mode_numbers
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.light import TransmitterDesign, compact_shape, unpack
from oamflow.optics.beams.ring_layout import LAYOUT_KEY, RingLayout
from oamflow.optics.sensors.pixel_renderer import check_resolved
from oamflow.optics.sensors.rasterizer import Rasterizer

from .._frame_checks import row_length
from .._list_parameters import listed_values
from .._modes import Modes


class Synthesizer(Block):
    """Put each amplitude on a pair mode: I = Σ A u_p(r) cos²(pφ + Δφ/2).

    The pairs are mutually incoherent, unless `coherent` is set. A complex amplitude's angle adds to its
    pair's phase. Odd `harmonics` and several `rings` are not pair modes, and need a `precoder` next.
    """

    inputs = (Port("in", "amplitudes"),)
    outputs = (
        Port("out", "light", "exact and compact; a sensor evaluates it only where it has pixels"),
        Port("intensity", "light", "the same light sampled on a grid, for pictures and your own blocks"),
    )
    stateless = True

    beam: Literal["pv", "lg"] = Field("pv", description="Perfect vortex or Laguerre-Gauss.")
    modes: Modes | None = Field(None, description="A count or a list. By default 1, 2, ... for each amplitude.")
    phases: Literal["matched", "quadratic", "random"] | Angle | list[Angle] = Field(
        "matched", description="Each Δφ: all zero; πp²/P, which nearly halves the peak; seeded; one angle; or a list."
    )
    coherent: bool = Field(
        False, description="All pairs from one laser: their fields add, with random phases between them in each frame."
    )
    radius: Length = Field(500e-6, gt=0, description="Perfect vortex: the ring's radius.")
    width: Length = Field(20e-6, gt=0, description="Perfect vortex: from the ring to 1/e² of its intensity.")
    harmonics: Literal["even", "all"] = Field(
        "even", description="Perfect vortex: a ring's n-th mode has 2n fringes, as a pair has, or n."
    )
    rings: int = Field(
        1, ge=1, le=256, description="Perfect vortex: rings from `radius` inwards, which share the modes by radius."
    )
    spacing: Length | None = Field(None, gt=0, description="From one ring to the next. By default three widths.")
    waist: Length | None = Field(
        None, gt=0, description="Laguerre-Gauss: w₀. By default the highest mode just fits the sensor."
    )
    z: Length = Field(0.0, description="Laguerre-Gauss: from the waist to the detection plane.")
    wavelength: Length = Field(633e-9, gt=0, description="The light's wavelength, for `z` and for turbulence.")
    grid_size: int = Field(1200, ge=4, description="Samples along each side of `intensity`.")
    grid_pitch: Length = Field(1e-6, gt=0, description="The spacing of those samples.")

    def configure(self, spec: Spec) -> dict[str, Spec]:
        layout = self._layout(row_length(spec))
        modes = np.arange(1, row_length(spec) + 1) if layout else mode_numbers(self.modes or row_length(spec))
        if len(modes) != row_length(spec):
            raise ValueError(f"`modes` names {len(modes)} pair modes, but a frame has {row_length(spec)} amplitudes")
        self._phases = np.mod(self._pair_phases(modes, layout), 2 * np.pi).astype(np.float32)
        self._shape = compact_shape(len(modes))
        laser: dict[str, Any] = {"wavelength": self.wavelength, "coherent": self.coherent}
        laser |= {LAYOUT_KEY: layout.to_meta()} if layout else {}
        light = spec.derive("light", "f4", self._shape, beam=self._beam(), modes=modes, phases=self._phases, **laser)
        if "intensity" not in self.context.outputs:
            return {"out": light}
        self._design = TransmitterDesign.from_spec(light, self.grid_size * self.grid_pitch / 2)
        check_resolved(self._design.beam, self.grid_pitch)
        beam, shape = beam_types.to_meta(self._design.beam), (self.grid_size, self.grid_size)
        return {"out": light, "intensity": light.derive("light", np.float32, shape, beam=beam, pitch=self.grid_pitch)}

    def open(self) -> None:
        if "intensity" in self.context.outputs:
            self._raster = Rasterizer(self._design, (self.grid_size, self.grid_size), self.grid_pitch)

    def process(self, batch: Batch) -> dict[str, Array]:
        light = np.zeros((len(batch), *self._shape), np.float32)
        pairs, data = unpack(light), batch.data
        pairs.amplitudes[:] = np.abs(data) if np.iscomplexobj(data) else data
        pairs.phases[:] = self._phases + np.angle(data) if np.iscomplexobj(data) else self._phases
        if self.coherent:
            pairs.carriers[:] = [self.context.rng(n).uniform(0, 2 * np.pi, data.shape[1]) for n in batch.seq]
        if not (np.isfinite(light).all() and pairs.amplitudes.min() >= 0):
            raise ValueError("an amplitude is negative or not finite, and a power cannot be")
        if "intensity" not in self.context.outputs:
            return {"out": light}
        frames = [self._raster.draw(frame) for frame in pairs.frames()]
        return {"out": light, "intensity": np.stack(frames)}

    def _layout(self, count: int) -> RingLayout | None:
        """Where `count` modes lie, unless they are pair modes on one ring."""
        if self.spacing and self.rings == 1:
            raise ValueError("`spacing` needs several `rings`")
        if (self.harmonics, self.rings) == ("even", 1):
            return None
        if self.beam != "pv" or self.coherent or "intensity" in self.context.outputs:
            raise ValueError("odd `harmonics` and `rings` are for a perfect vortex whose `out` goes to a `precoder`")
        if self.modes not in (None, count):
            raise ValueError(
                f"odd `harmonics` and `rings` number a frame's {count} modes themselves; leave `modes` out"
            )
        spacing = self.spacing or 3 * self.width
        if self.rings > 1 and (room := max(1, int((self.radius - 2 * self.width) / spacing) + 1)) < self.rings:
            raise ValueError(f"there is room for {room} of these `rings`; narrow them, or raise `radius`")
        layout = RingLayout.spread(count, self.rings, spacing / self.radius, 1 if self.harmonics == "all" else 2)
        if min(layout.counts) < 1:
            raise ValueError(f"{count} modes leave some of the {self.rings} `rings` empty")
        if layout.step * layout.counts[0] > 2 * MAX_MODE:
            raise ValueError(f"a ring has at most {2 * MAX_MODE} fringes; use fewer modes or more `rings`")
        return layout

    def _pair_phases(self, modes: Array, layout: RingLayout | None) -> Array:
        if isinstance(self.phases, float):
            return np.full(len(modes), self.phases)
        if isinstance(self.phases, list):
            return listed_values("phases", self.phases, len(modes), "modes")
        if self.phases == "random":
            return self.context.rng().uniform(0, 2 * np.pi, len(modes))
        if self.phases == "quadratic" and layout:
            return np.asarray(np.pi * layout.numbers**2 / np.repeat(layout.counts, layout.counts))
        return np.pi * modes**2 / modes[-1] if self.phases == "quadratic" else np.zeros(len(modes))

    def _beam(self) -> dict[str, Any]:
        if self.beam == "pv":
            if self.waist or self.z:
                raise ValueError("`waist` and `z` belong to `beam: lg`; a perfect vortex has `radius` and `width`")
            if self.width > self.radius:
                raise ValueError("the ring's `width` is greater than its `radius`")
            return beam_types.to_meta(beam_types.PerfectVortex(self.radius, self.width))
        if self.z and not self.waist:
            raise ValueError("`z` needs a `waist`")
        return {"type": "lg", "waist": self.waist, "z": self.z, "wavelength": self.wavelength}
