"""The parameters of the blocks that make holograms: the panel, the grating and the illumination."""

import math
from typing import Any, Literal

from pydantic import PositiveInt

from oamflow import Angle, Field, Length, format_quantity
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.light import TransmitterDesign
from oamflow.optics.holograms.panel import IRIS_RATIO, ModulatorPanel

PITCH, PERIOD, ANGLE, TWO_PI = 8e-6, 4.0, math.pi / 6, 255  # The defaults, which the simulated bench shares.
_MAX_PIXELS = 2**26


class PanelParameters:
    """A base class that gives a block these parameters, and fits a beam onto their panel."""

    size: tuple[PositiveInt, PositiveInt] = Field((1920, 1080), description="The panel's [width, height] in pixels.")
    pitch: Length = Field(PITCH, gt=0, description="The side of the panel's pixels.")
    center: tuple[float, float] | None = Field(
        None, description="The beam's [x, y] on the panel. By default the middle."
    )
    magnification: float | None = Field(
        None, gt=0, description="The beam's size on the panel over its size as synthesized. By default it just fits."
    )
    illumination: Length | None = Field(
        None, gt=0, description="The waist of a Gaussian beam that lights the panel, to divide out. By default even."
    )
    period: float = Field(PERIOD, ge=3, description="The period of the carrier grating, in pixels.")
    angle: Angle = Field(ANGLE, description="Where the first order goes, from the x axis towards the y axis.")
    two_pi: int = Field(TWO_PI, ge=8, le=2**16, description="The grey level for 2π. Above 256 the images have 16 bits.")
    sign: Literal["delay", "advance"] = Field("delay", description="What a higher grey level does to the light.")

    def _fit_panel(self, design: TransmitterDesign) -> ModulatorPanel:
        if math.prod(self.size) > _MAX_PIXELS:
            raise ValueError(f"the panel's `size` passes the limit of {_MAX_PIXELS:,} pixels")
        columns, rows = self.size
        center = self.center or ((columns - 1) / 2, (rows - 1) / 2)
        reach = edge_distance((rows, columns), center)
        if reach < 8:
            raise ValueError(f"the beam's `center` is not well inside a panel of {columns} × {rows} pixels")
        outer = beam_types.annulus(design.beam, design.modes, beam_types.DARK_MARGIN)[1]
        scale = self.pitch / self.magnification if self.magnification else outer / reach
        if outer / scale > reach * (1 + 1e-9):
            raise ValueError(f"the beam overfills the panel; `magnification` can be {reach * self.pitch / outer:.3g}")
        bandwidth = max(beam.bandwidth(orders) for beam, orders in design.rings)
        if (longest := IRIS_RATIO * math.tau / (bandwidth * scale)) < self.period:
            advice = f"a `period` of at most {math.floor(longest * 10) / 10}" if longest >= 3 else "a larger panel"
            raise ValueError(
                f"the beam is too fine for this grating to part from the other orders; use {advice}, "
                "fewer modes or a wider ring"
            )
        if self.illumination and self.illumination < 0.5 * outer / scale * self.pitch:
            radius = format_quantity(outer / scale * self.pitch, Length, 3)
            raise ValueError(f"`illumination` is too narrow to light a beam of radius {radius}")
        waist = (self.illumination or math.inf) / self.pitch
        return ModulatorPanel((rows, columns), center, scale, self.period, self.angle, waist)

    def _describe_optics(self, design: TransmitterDesign, panel: ModulatorPanel) -> dict[str, Any]:
        """What a bench needs to know to show the holograms, as it is saved with them."""
        sign = "+" if self.sign == "delay" else "-"
        sine = min(1, design.wavelength / (self.period * self.pitch))
        return {
            "panel": {"size": self.size, "pitch": self.pitch, "two_pi": self.two_pi, "sign": self.sign},
            "convention": f"The panel multiplies the field by exp({sign}2 pi i grey / two_pi), for waves "
            "exp(i(kz - wt)). x runs along a row and y down a column. Lengths are in metres, and angles in radians.",
            "carrier": {
                "period": self.period,
                "angle": self.angle,
                "deflection": math.asin(sine),
                "iris": math.asin(IRIS_RATIO * sine),
            },
            "center": panel.center,
            "magnification": self.pitch / panel.scale,
            "illumination": self.illumination,
            "wavelength": design.wavelength,
            "beam": beam_types.to_meta(design.beam),
        }
