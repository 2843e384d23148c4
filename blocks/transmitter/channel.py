import numpy as np

from oamflow import Angle, Array, Batch, Block, Field, Length, Port, Spec
from oamflow.core.units import Attenuation
from oamflow.optics.grid import move
from oamflow.optics.light import Design, is_compact, unpack

from ..common import drawn_or_listed


class Channel(Block):
    """What happens to the light on its way. The receiver is told none of it."""

    inputs = (Port("in", "light"),)
    outputs = (Port("out", "light"),)

    loss: Attenuation = Field(0.0, ge=0, description="The loss of power, in dB.")
    background: float = Field(
        0.0, ge=0, description="Even stray light, as a fraction of the peak of the brightest frame that can be sent."
    )
    phase_error: Angle | list[Angle] = Field(
        0.0, description="Added to each pair's Δφ: a standard deviation, drawn once a run, or a list."
    )
    rotation: Angle = Field(0.0, description="About the optical axis, from x towards y.")
    offset: tuple[Length, Length] = Field((0.0, 0.0), description="The beam's shift in x and y, after the rotation.")

    def configure(self, spec: Spec) -> Spec:
        self._spec, self._design = spec, Design.of(spec)
        modes = self._design.modes
        errors = drawn_or_listed("phase_error", self.phase_error, len(modes), "modes", self.context.rng())
        if errors.any() and not is_compact(spec):
            raise ValueError("a sampled intensity has no pair phases; apply `phase_error` to the synthesizer's `out`")
        self._phases = np.mod(errors - 2 * modes * self.rotation, 2 * np.pi).astype(np.float32)
        self._transmission = 10 ** (-self.loss / 10)
        self._stray = 0.0 if is_compact(spec) else self.background * self._design.peak()
        return spec

    def process(self, batch: Batch) -> Array:
        return self._on_pairs(batch.data) if is_compact(self._spec) else self._on_grid(batch.data)

    def _on_pairs(self, light: Array) -> Array:
        light = light.copy()
        amplitudes, phases, offsets, backgrounds = unpack(light)
        amplitudes *= self._transmission
        phases += self._phases
        backgrounds[:] = backgrounds * self._transmission + self.background
        (x, y), cos, sin = offsets.T.copy(), np.cos(self.rotation), np.sin(self.rotation)
        offsets[:, 0], offsets[:, 1] = x * cos - y * sin + self.offset[0], x * sin + y * cos + self.offset[1]
        return light

    def _on_grid(self, light: Array) -> Array:
        if self.rotation or any(self.offset):
            shift = np.array(self.offset) / self._spec.meta["pitch"]
            light = np.stack([move(frame, self.rotation, shift) for frame in light])
        return light * self._transmission + self._stray
