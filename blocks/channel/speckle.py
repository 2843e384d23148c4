import math
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Array, Batch, Block, Field, Length, Port, Spec, format_quantity
from oamflow.numerics.smooth_noise import draw_weights
from oamflow.optics.beams.light import TransmitterDesign, is_compact
from oamflow.optics.channel.speckle import FINEST_GRAIN, speckle_mask
from oamflow.optics.sensors.rasterizer import Rasterizer, grid_spec

from ._grid import BEAM_OFF_GRID, GridPitch, GridSize


class Speckle(Block):
    """Multiply the intensity by a mask of unit mean. The light leaves sampled on a grid.

    The mask is 1 + contrast · (|g|² − 1), where g is a correlated complex Gaussian field. It stays on
    the optical axis when the beam moves. With no contrast the light passes as it is.
    """

    inputs = (Port("in", "light"),)
    outputs = (Port("out", "light"), Port("mask", "mask", "the mask, on the light's grid"))
    stateless = True

    contrast: float = Field(0.0, ge=0, le=1, description="The mask's standard deviation over its mean.")
    grain: Length = Field(30e-6, gt=0, description="The full width at half maximum of the mask's autocovariance.")
    every: PositiveInt | Literal["never"] = Field(1, description="Frames from one new mask to the next.")
    correlation: float = Field(
        0.0, ge=0, description="Let the mask evolve: the correlation of g falls to 1/e over so many masks."
    )
    grid_size: GridSize = None
    grid_pitch: GridPitch = None

    def configure(self, spec: Spec) -> dict[str, Spec]:
        self._design, self._compact = TransmitterDesign.from_spec(spec), is_compact(spec)
        if not self.contrast:
            return {"out": spec, "mask": Spec("mask", np.float32, (1, 1), {"pitch": 1.0})}
        if self._compact:
            spec = grid_spec(spec, self._design, FINEST_GRAIN * math.pi / self.grain, self.grid_size, self.grid_pitch)
        elif self.grid_size or self.grid_pitch:
            raise ValueError(
                "the light is already sampled; give `grid_size` and `grid_pitch` to the block that does it"
            )
        self._shape, self._pitch = spec.shape, spec.meta["pitch"]
        if self.grain < FINEST_GRAIN * self._pitch:
            raise ValueError(
                f"the light's grid of {format_quantity(self._pitch, Length, 2)} under-samples a `grain` of "
                f"{format_quantity(self.grain, Length)}; it needs a `grid_pitch` of "
                f"{format_quantity(self.grain / FINEST_GRAIN, Length, 2)} or less, in the block that samples the light"
            )
        return {"out": spec, "mask": Spec("mask", np.float32, self._shape, {"pitch": self._pitch})}

    def open(self) -> None:
        self._mask_index = -1
        if self.contrast and self._compact:
            self._raster = Rasterizer(self._design, self._shape, self._pitch)

    def process(self, batch: Batch) -> dict[str, Array]:
        if not self.contrast:
            return {"out": batch.data, "mask": np.ones((len(batch), 1, 1))}
        masks = np.stack([self._mask(number) for number in batch.seq.tolist()])
        return {"out": masks * (self._sampled(batch.data) if self._compact else batch.data), "mask": masks}

    def _mask(self, number: int) -> Array:
        if (wanted := 0 if self.every == "never" else number // self.every) != self._mask_index:
            draws = [(self.context.rng(draw), weight) for draw, weight in draw_weights(wanted, self.correlation)]
            self._mask_index, self._current_mask = (
                wanted,
                speckle_mask(draws, self._shape, self.grain / self._pitch, self.contrast),
            )
        return self._current_mask

    def _sampled(self, light: Array) -> Array:
        frames = list(self._design.frames(light))
        if any(map(self._raster.cuts_beam, frames)):
            self.context.warn(BEAM_OFF_GRID)
        return np.stack([self._raster.draw(frame) for frame in frames])
