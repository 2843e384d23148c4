import math
from pathlib import Path
from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec, freeze, hook
from oamflow.formats.panels.lookup_table import read_lookup_table
from oamflow.formats.panels.panel_maps import read_flatness, read_illumination
from oamflow.optics.beams.field_light import FIELD_KEY, PEAK_KEY, FieldLight
from oamflow.optics.beams.light import TransmitterDesign, sampled_meta
from oamflow.optics.holograms.fields import PanelField
from oamflow.optics.holograms.gratings import MIRROR_ON, PHASE_STEPS, BinaryGrating, PhaseGrating
from oamflow.optics.holograms.panel import grey_levels

from .._panel import TWO_PI, PanelParameters

_MOST_DIM = 0.01  # The share of the ring that may be too dimly lit without a warning.


class HologramEncoder(Block, PanelParameters):
    """Turn each frame of precoded light into a modulator's grey levels. The field is the first diffraction order.

    The scale is the same for the whole run: the brightest frame that can be sent reaches the grating's full depth.
    """

    inputs = (Port("in", "light", "a `precoder`'s output"),)
    outputs = (Port("out", "hologram"),)
    stateless = True

    binary: bool = Field(False, description="For a micromirror device: each pixel is 0 for off, or 255 for on.")
    lookup_table: Path | None = Field(None, description="A file of each phase's grey level, in place of `two_pi`.")
    flatness: Path | None = Field(None, description="A map of the phase to add, in the direction of `sign`.")
    flatness_two_pi: float | None = Field(
        None, gt=0, description="That map's value for 2π. By default 256 for an 8-bit image, or else radians."
    )
    illumination_map: Path | None = Field(
        None, description="A map of the intensity on the panel's pixels, in place of `illumination`."
    )

    def configure(self, spec: Spec) -> Spec:
        self._design = design = TransmitterDesign.from_spec(spec)
        if FIELD_KEY not in spec.meta:
            raise ValueError("one hologram makes one coherent field; put a `precoder` just before this block")
        self._check_choices()
        self._panel = self._fit_panel(design)
        self._levels, shape = self._grey_levels(), self._panel.shape
        self._correction = read_flatness(self.flatness, shape, self.flatness_two_pi) if self.flatness else None
        self._light = read_illumination(self.illumination_map, shape) if self.illumination_map else None
        optics = self._describe_optics(design, self._panel)
        levels = self._levels
        top, blank = (MIRROR_ON, 0) if levels is None else (int(levels.max()), int(levels[PHASE_STEPS // 2]))
        panel = optics.pop("panel") | optics | {"binary": self.binary, "top_level": top}
        panel |= {"blank": blank, "two_pi": None if self.lookup_table else self.two_pi}
        # The optics will decide the beam's size.
        meta = {key: value for key, value in sampled_meta(spec).items() if key not in ("beam", PEAK_KEY)}
        return Spec("hologram", np.uint8 if top < 256 else np.uint16, shape, meta | {"panel": panel})

    def open(self) -> None:
        design, correction = self._design, self._correction
        correction = -correction if correction is not None and self.sign == "advance" else correction
        self._field = field = PanelField(design, self._panel, correction, self._light)
        self._grating = (
            BinaryGrating(self._panel, field.pixels, field.limits)
            if self._levels is None
            else PhaseGrating(self._levels, field.pixels)
        )
        if field.dim_share > _MOST_DIM:
            self.context.warn(
                f"{self.illumination_map} leaves {field.dim_share:.0%} of the ring too dark to make up for"
            )

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.process(batch)

    def process(self, batch: Batch) -> Array:
        light, holograms = FieldLight.of(batch.data), self.context.allocate(len(batch))
        if light.offsets.any() or light.backgrounds.any():
            raise ValueError("a hologram fixes the beam's place and has no stray light; take the `channel` out")
        for coefficients, hologram in zip(light.coefficients, holograms, strict=True):
            field, clipped = self._field(coefficients)
            self._grating(field, hologram)
            if clipped:
                self.context.warn("a frame is brighter than the stream's nominal `levels` allow, and is clipped")
        return freeze(holograms)

    def _check_choices(self) -> None:
        given: dict[str, Any] = {**vars(self), "two_pi": self.two_pi != TWO_PI}
        for one, other in (
            ("illumination", "illumination_map"),
            ("lookup_table", "two_pi"),
            ("binary", "lookup_table"),
            ("binary", "two_pi"),
        ):
            if given[one] and given[other]:
                raise ValueError(f"`{one}` and `{other}` do not go together; choose one")
        if self.flatness_two_pi and not self.flatness:
            raise ValueError("`flatness_two_pi` needs a `flatness` map")

    def _grey_levels(self) -> Array | None:
        """The grey level for each of `PHASE_STEPS` delays, or None for a binary panel."""
        if self.binary:
            return None
        if self.lookup_table:
            levels = read_lookup_table(self.lookup_table, PHASE_STEPS)[:: 1 if self.sign == "delay" else -1]
        else:
            levels = grey_levels(
                math.tau * (np.arange(PHASE_STEPS) + 0.5) / PHASE_STEPS, self.two_pi, self.sign == "delay"
            )
        return levels.astype(np.uint8 if levels.max() < 256 else np.uint16)
