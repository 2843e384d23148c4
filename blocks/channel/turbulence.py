import math
from typing import Literal

import numpy as np
from pydantic import PositiveInt
from threadpoolctl import threadpool_limits

from oamflow import Array, Batch, Block, Field, Length, Port, Size, Spec, format_quantity
from oamflow.optics.beams.beam_types import LIT_MARGIN, annulus
from oamflow.optics.beams.intensity_pattern import IntensityPattern
from oamflow.optics.beams.light import TransmitterDesign, is_compact
from oamflow.optics.channel.phase_screens import PhaseScreens, VonKarmanSpectrum
from oamflow.optics.channel.scattering import Scatterer, ScatterLayout
from oamflow.optics.sensors.rasterizer import Rasterizer, grid_spec

from ._grid import BEAM_OFF_GRID, GridPitch, GridSize

# Shares of the light that a screen's sampling may lose: by default, with no warning, and at all.
_LOSS_BY_DEFAULT, _LOSS_WITHOUT_WARNING, _LOSS_AT_MOST = 2e-4, 3e-3, 0.05
_FRAMES_IN_FLIGHT = 5  # Large frames: four in the edge's shared memory, and one that waits for room there.


class Turbulence(Block):
    """One phase screen, a `distance` before the detection plane. The light leaves sampled on a grid.

    Each pair's field is propagated back to the screen, takes its phase, and is propagated forward again.
    The spectrum is von Kármán's, or Kolmogorov's with `outer_scale: null` and `inner_scale: 0`. With no
    strength the light passes as it is. Put `channel` before this block and `speckle` after it.
    """

    inputs = (Port("in", "light"),)
    outputs = (Port("out", "light"), Port("screen", "phase", "the screen round the beam's centre, in radians"))
    stateless = True

    strehl: float = Field(
        1.0, gt=0, le=1, description="The strength: the phase's expected variance over the beam's disc is 1/SR − 1."
    )
    r0: Length | None = Field(None, gt=0, description="Fried's parameter, in place of `strehl`.")
    outer_scale: Length | None = Field(200e-6, gt=0, description="The outer scale L₀, or null for none.")
    inner_scale: Length = Field(10e-6, ge=0, description="The inner scale l₀.")
    distance: Length = Field(1e-3, ge=0, description="From the screen to the detection plane.")
    wind: tuple[Length, Length] = Field((0.0, 0.0), description="Frozen flow: how far the screen moves in a frame.")
    every: PositiveInt | Literal["never"] | None = Field(
        None, description="Frames from one new screen to the next. By default 1, or `never` with a wind."
    )
    finest: Length | None = Field(
        None, gt=0, description="The screen's shortest period. By default under 0.02% of the light is lost."
    )
    grid_size: GridSize = None
    grid_pitch: GridPitch = None
    memory: Size = Field(2**31, gt=0, description="Settings that would need more memory are refused.")

    def configure(self, spec: Spec) -> dict[str, Spec]:
        self._design = design = TransmitterDesign.from_spec(spec)
        self._disabled = self.strehl == 1 and not self.r0
        if self.r0 and self.strehl < 1:
            raise ValueError("`strehl` and `r0` both set the strength; choose one")
        if self._disabled:
            return {"out": spec, "screen": Spec("phase", np.float32, (1, 1), {"pitch": 1.0})}
        if not is_compact(spec):
            raise ValueError(
                "a sampled intensity has no fields to disturb; put this block before what samples the light"
            )
        if len(design.rings) > 1:
            raise ValueError("it propagates the light of one ring, and this has several")

        radius = annulus(design.beam, design.modes, LIT_MARGIN)[1]
        spectrum = VonKarmanSpectrum(self.r0 or radius, self.outer_scale or math.inf, self.inner_scale)
        spectrum = spectrum if self.r0 else spectrum.with_strehl(self.strehl, radius)
        cutoff = self._cutoff(spectrum, radius)
        self._optics = design.beam, design.orders, self.distance, design.wavelength, 2 * math.pi * cutoff
        layout = ScatterLayout.for_beam(*self._optics)
        self._check_memory(fields := layout.memory)
        self._circles = layout.path.end
        self._screens = screens = PhaseScreens(spectrum, 1.02 * layout.path.start.outer, cutoff)
        self._grid = grid_spec(spec, design, 2 * math.pi * cutoff, self.grid_size, self.grid_pitch)
        lit = self._circles.first * self._circles.step, self._circles.outer
        drawing = Rasterizer.memory(self._grid.shape, self._grid.meta["pitch"], *lit)
        self._check_memory(fields + screens.memory, drawing + _FRAMES_IN_FLIGHT * self._grid.frame_bytes)
        screen = Spec("phase", np.float32, screens.shape, {"pitch": screens.pitch, "r0": spectrum.r0})
        return {"out": self._grid, "screen": screen}

    def open(self) -> None:
        self._screen_position: tuple[int, complex] | None = None
        self._pattern: IntensityPattern | None = None
        if not self._disabled:
            with threadpool_limits(1):
                self._scatterer = self.context.reuse(Scatterer, *self._optics)
            self._raster = Rasterizer(self._design, self._grid.shape, self._grid.meta["pitch"])

    def process(self, batch: Batch) -> dict[str, Array]:
        if self._disabled:
            return {"out": batch.data, "screen": np.zeros((len(batch), 1, 1))}
        images, screens = [], []
        for number, frame in zip(batch.seq.tolist(), self._design.frames(batch.data), strict=True):
            images.append(self._raster.draw(frame, self._behind_screen(number, complex(*frame.offsets))))
            screens += [self._phase] * ("screen" in self.context.outputs)
            if self._raster.cuts_beam(frame):
                self.context.warn(BEAM_OFF_GRID)
        return {"out": np.stack(images), "screen": np.array(screens)}

    def _behind_screen(self, number: int, offset: complex) -> IntensityPattern:
        """The pairs' light behind the screen in frame `number`. It is kept while the beam meets the same phases."""
        wind = complex(*self.wind)
        every = self.every or ("never" if wind else 1)
        screen, age = (0, number) if every == "never" else divmod(number, every)
        if (position := (screen, offset - age * wind)) != self._screen_position or not self._pattern:
            self._screen_position, self._pattern = position, None  # The old one's memory goes first.
            with threadpool_limits(1):  # Threads would fight the other blocks, and could reorder sums.
                self._phase = self._screens.phase([self.context.key, screen], position[1], wind)
                envelopes = self._scatterer.envelopes(self._phase, self._screens.pitch)
                self._pattern = IntensityPattern(self._design.orders, self._circles, envelopes, self._design.coherent)
        return self._pattern

    def _check_memory(self, propagation: float, grid: float = 0) -> None:
        """Refuse more than `memory` bytes for the propagation and the grid together, with advice for the larger."""
        advice = (
            "use a smaller `grid_size` or a coarser `grid_pitch`, or raise `memory`"
            if grid > propagation
            else "use a larger `inner_scale`, a shorter `distance` or fewer modes, or raise `finest` or `memory`"
        )
        self.context.check_memory(propagation + grid, "sampling this turbulence properly", advice, self.memory)

    def _cutoff(self, spectrum: VonKarmanSpectrum, radius: float) -> float:
        """The screen's highest frequency. It is at least enough for some ripples across the beam."""
        frequencies, lost = spectrum.scattered_power(radius)
        needed = max(float(frequencies[lost > _LOSS_BY_DEFAULT].max(initial=0)), 4 / radius)
        if not self.finest:
            return needed
        cutoff = max(1 / self.finest, 4 / radius)
        share = float(np.interp(cutoff, frequencies, lost))
        problem = (
            f"`finest` under-samples the screen, which loses about {share:.1%} of the light's scattering; "
            f"use {format_quantity(1 / needed, Length, 2)}, or leave it unset"
        )
        if share > _LOSS_AT_MOST:
            raise ValueError(problem)
        if share > _LOSS_WITHOUT_WARNING:
            self.context.warn(problem)
        return cutoff
