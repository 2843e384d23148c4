"""What a calibration has found. These are the fields of its file and of the block's result, so the names are fixed."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, model_validator

_Pixels = Annotated[float, Field(ge=0, le=1e5)]
_Width = Annotated[float, Field(ge=0.1, le=1e5)]


class _Strict(BaseModel):
    """A frozen model that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class CameraFindings(_Strict):
    """The calibration of a camera. Lengths are in pixels, and positions are [x, y] in the sensor's whole frame."""

    size: tuple[PositiveInt, PositiveInt]  # Width and height.
    roi: tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt] | None = None  # x0, y0, x1, y1.
    background: float  # In counts, at the beam.
    center: tuple[float, float]
    beam: Literal["pv", "lg"]
    radius: _Pixels | None = None  # For a perfect vortex, as is `width`.
    width: _Width | None = None
    waist: _Width | None = None  # For a Laguerre-Gauss beam.
    light: tuple[_Pixels, _Pixels]  # The radii between which 99% of the light lies.
    ellipticity: float = Field(ge=0, le=3)  # The long axis over the short, less 1.
    orientation: float  # Of the long axis, in degrees from x towards y.
    hot_pixels: list[tuple[NonNegativeInt, NonNegativeInt]] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if None in ((self.radius, self.width) if self.beam == "pv" else (self.waist,)):
            raise ValueError("a pv beam has a radius and a width, and an lg beam a waist")
        if any(x >= self.size[0] or y >= self.size[1] for x, y in self.hot_pixels):
            raise ValueError("a hot pixel lies outside the frame")
        if any(not -length < place < 2 * length for place, length in zip(self.center, self.size, strict=True)):
            raise ValueError("the centre lies far outside the frame")
        return self


class RingFindings(_Strict):
    """The calibration of a ring of detectors: counts = offset + gain · light. `dead` lists detectors by index."""

    detectors: PositiveInt
    dead: list[NonNegativeInt]
    gains: list[Annotated[float, Field(gt=0)]]
    offsets: list[float]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.gains) == len(self.offsets) == self.detectors > max(self.dead, default=0):
            raise ValueError(f"the gains, offsets and dead detectors are not those of {self.detectors} detectors")
        if len(set(self.dead)) == self.detectors:
            raise ValueError("every detector is dead")
        return self


def summarize(fields: Mapping[str, Any]) -> str:
    """Describe the fields of a `CameraFindings` or a `RingFindings` in one line. No fields mean no beam."""
    if not fields:
        return "no beam"
    if "detectors" in fields:
        dead = ", ".join(map(str, fields["dead"][:12])) + ", ..." * (len(fields["dead"]) > 12)
        ranges = (
            f"{name} {min(fields[name]):.4g} to {max(fields[name]):.4g}"
            if len(set(fields[name])) > 1
            else f"{name} taken as {fields[name][0]:.4g}"
            for name in ("gains", "offsets")
        )
        return f"{fields['detectors']:,} detectors, {', '.join(ranges)}, {f'dead: {dead}' if dead else 'none dead'}"
    parts = [
        "ring of radius {radius:.1f} px and width {width:.1f} px".format(**fields)
        if fields["beam"] == "pv"
        else f"Laguerre-Gauss beam of waist {fields['waist']:.1f} px",
        "at ({:.2f}, {:.2f})".format(*fields["center"]),
    ]
    if fields["ellipticity"] >= 5e-4:
        parts.append(f"{fields['ellipticity']:.1%} oval along {round(fields['orientation'])} deg")
    parts.append(f"background {fields['background']:.4g}")
    if hot := len(fields["hot_pixels"]):
        parts.append(f"{hot:,} hot pixel{'s' * (hot > 1)}")
    return ", ".join(parts)
