import math
from collections.abc import Iterator

import numpy as np

from oamflow import Array, Batch, Field, Length, Port, Spec, hook
from oamflow.optics.beams.beam_types import DARK_MARGIN
from oamflow.optics.beams.light import TransmitterDesign, is_compact, unpack
from oamflow.optics.sensors.grid_sampling import GridToPixels
from oamflow.optics.sensors.pixel_renderer import PixelRenderer, check_resolved
from oamflow.optics.sensors.rasterizer import Rasterizer, required_pitch

from ._camera_electronics import CameraElectronics
from ._electronics import nominal_values


class Camera(CameraElectronics):
    """A simulated camera, centred on the optical axis. Each pixel averages the light over its area."""

    inputs = (Port("in", "light"),)

    size: int | tuple[int, int] = Field(1200, description="In pixels: one number, or [width, height].")
    pitch: Length = Field(1e-6, gt=0, description="The side of a pixel.")

    def configure(self, spec: Spec) -> Spec:
        width, height = (self.size, self.size) if isinstance(self.size, int) else self.size
        self._light, self._shape = spec, Spec("image", np.uint16, (height, width)).shape
        self._design = TransmitterDesign.from_spec(spec, min(width, height) * self.pitch / 2)
        if is_compact(spec):
            check_resolved(self._design.beam, self.pitch)
        self._check_memory()
        self._peak = self._design.peak_intensity()
        self._set_readout(self._peak)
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
        return self._read_out(batch, self._noiseless_frames(batch.data))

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
            needed = Rasterizer.memory(*self._coherent_grid(), *self._design.annulus(DARK_MARGIN))
            self.context.check_memory(
                needed, "drawing coherent light over this sensor", "use a smaller `size` or `pitch`"
            )
        else:
            needed = PixelRenderer.memory(beam, modes, self.pitch)
            self.context.check_memory(
                needed, "drawing this beam on such small pixels", "use a coarser `pitch` or a smaller beam"
            )

    def _noiseless_frames(self, light: Array) -> Iterator[tuple[Array, float, float]]:
        """Yield each frame as `_read_out` takes it."""
        if is_compact(self._light) and not self._design.coherent:
            for frame in unpack(light).frames():
                yield *self._renderer.render(frame), float(frame.backgrounds) * self._peak
            return
        grids = map(self._raster.draw, self._design.frames(light)) if is_compact(self._light) else light
        for clean in map(self._resample, grids):
            yield clean, float(clean.max()), 0.0
