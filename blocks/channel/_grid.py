"""What the impairments that sample the light on a grid share."""

from typing import Annotated, TypeAlias

from oamflow import Field, Length

BEAM_OFF_GRID = "part of the beam falls beyond the light's grid, and is lost; raise `grid_size`"

GridSize: TypeAlias = Annotated[
    int | None, Field(ge=4, description="Samples along each side of the light's grid. By default the beam and 15%.")
]
GridPitch: TypeAlias = Annotated[
    Length | None, Field(gt=0, description="Their spacing. By default it is fine enough; too coarse is refused.")
]
