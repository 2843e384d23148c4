import math
from collections.abc import Iterator

import numpy as np

from oamflow import Array, Batch, Block, Field, Length, Port, Proportion, Spec, freeze, hook
from oamflow.optics.beams.beam_types import DARK_MARGIN, annulus
from oamflow.optics.beams.light import TransmitterDesign, is_compact, unpack
from oamflow.optics.sensors.grid_sampling import GridToPixels
from oamflow.optics.sensors.pixel_renderer import PixelRenderer, check_resolved
from oamflow.optics.sensors.rasterizer import Rasterizer, required_pitch
from oamflow.optics.sensors.readout import Readout, read_out

from ._electronics import SATURATED, count_range, nominal_values


class Camera(Block):
    """A simulated camera, centred on the optical axis. Each pixel averages the light over its area."""

    inputs = (Port("in", "light"),)
    outputs = (Port("out", "image"),)
    stateless = True
    live = ("noise", "exposure", "read_noise")

    size: int | tuple[int, int] = Field(1200, description="In pixels: one number, or [width, height].")
    pitch: Length = Field(1e-6, gt=0, description="The side of a pixel.")
    bits: int = Field(12, ge=1, le=16, description="Bit depth.")
    exposure: float = Field(
        0.8, gt=0, description="How far from black to saturation the brightest frame that can be sent reaches."
    )
    black_level: float | None = Field(None, ge=0, description="Counts in the dark. By default 1/16 of the range.")
    saturation: int | None = Field(None, ge=1, description="Counts at a full well. By default the highest code.")
    noise: Proportion = Field(
        0.0, ge=0, description="White noise on each pixel: its standard deviation over the clean frame's peak."
    )
    shot_noise: bool = Field(False, description="Count electrons, with Poisson statistics.")
    read_noise: float = Field(0.0, ge=0, description="Standard deviation, in electrons.")
    full_well: float = Field(10_000.0, gt=0, description="Electrons at saturation.")

    def configure(self, spec: Spec) -> Spec:
        width, height = (self.size, self.size) if isinstance(self.size, int) else self.size
        self._light, self._shape = spec, Spec("image", np.uint16, (height, width)).shape
        self._design = TransmitterDesign.from_spec(spec, min(width, height) * self.pitch / 2)
        if is_compact(spec):
            check_resolved(self._design.beam, self.pitch)
        self._check_memory()
        self._peak = self._design.peak_intensity()
        black, top = count_range(self.bits, self.black_level, self.saturation)
        electron = (top - black) / self.full_well
        gain = self.exposure * (top - black) / self._peak
        self._readout = Readout(gain, black, top, self.noise, self.read_noise * electron, self.shot_noise * electron)
        meta = nominal_values(spec, self._design, self._readout) | {"pitch": self.pitch}
        return Spec("image", np.uint16, self._shape, meta)

    def open(self) -> None:
        design = self._design
        if not is_compact(self._light):
            self._resample = self.context.reuse(
                GridToPixels, self._light.shape, self._light.meta["pitch"], self._shape, self.pitch
            )
        elif design.coherent:
            grid, spacing = self._coherent_grid()
            self._raster = Rasterizer(design, grid, spacing)
            self._resample = GridToPixels(grid, spacing, self._shape, self.pitch)
        else:
            self._renderer = self.context.reuse(PixelRenderer, design.beam, design.modes, self._shape, self.pitch)

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.process(batch)

    def retune(self) -> None:
        self.configure(self._light)

    def process(self, batch: Batch) -> Array:
        images = self.context.allocate(len(batch))
        key = np.uint64(self.context.key)
        for i, (clean, peak, background) in enumerate(self._noiseless_frames(batch.data)):
            if self._readout.saturates(peak + background):
                self.context.warn(SATURATED)
            levels = np.array([background]), np.array([peak])
            read_out(clean.reshape(1, -1), *levels, batch.seq[i : i + 1], key, self._readout, images[i].reshape(1, -1))
        return freeze(images)

    def _coherent_grid(self) -> tuple[tuple[int, ...], float]:
        """The shape and spacing of a grid that covers the sensor, on which coherent light is drawn first."""
        spacing = required_pitch(self._design)
        return tuple(math.ceil(pixels * self.pitch / spacing) + 20 for pixels in self._shape), spacing

    def _check_memory(self) -> None:
        beam, modes = self._design.beam, self._design.modes
        if not is_compact(self._light):
            needed = GridToPixels.memory(self._light.meta["pitch"], self._shape, self.pitch)
            self.context.check_memory(
                needed, "averaging the light's grid over such pixels", "use a finer `pitch` or a coarser grid"
            )
        elif self._design.coherent:
            needed = Rasterizer.memory(*self._coherent_grid(), *annulus(beam, modes, DARK_MARGIN))
            self.context.check_memory(
                needed, "drawing coherent pairs over this sensor", "use a smaller `size` or `pitch`"
            )
        else:
            needed = PixelRenderer.memory(beam, modes, self.pitch)
            self.context.check_memory(
                needed, "drawing this beam on such small pixels", "use a coarser `pitch` or a smaller beam"
            )

    def _noiseless_frames(self, light: Array) -> Iterator[tuple[Array, float, float]]:
        """For each frame, yield the noiseless intensity [y, x], its peak, and the background still to be added."""
        if is_compact(self._light) and not self._design.coherent:
            for frame in unpack(light).frames():
                yield *self._renderer.render(frame), float(frame.backgrounds) * self._peak
            return
        grids = map(self._raster.draw, self._design.unpack(light).frames()) if is_compact(self._light) else light
        for clean in map(self._resample, grids):
            yield clean, float(clean.max()), 0.0
